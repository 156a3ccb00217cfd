#!/bin/sh
# Prints all that useradd writes, without the passwords and their dates.
cat /etc/passwd /etc/group /etc/gshadow /etc/subuid /etc/subgid
cut -d : -f 1,4- /etc/shadow
find /home /srv /var/mail -printf '%p %y %m %U:%G %l\n' | sort
find /home -type f -exec md5sum {} + | sort
stat -c '%n %a %U:%G' /etc/passwd /etc/shadow /etc/group /etc/gshadow
