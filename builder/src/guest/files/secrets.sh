#!/bin/bash
# Makes this machine's own secrets, in place of those that packages made during the build and that the build removed.
set -euo pipefail
# The marker has a line "MODE OWNER:GROUP PATH" for each removed file.
marker=/var/lib/ksbake/secrets

# Makes the file $1 as its package's script does. Files that share a label belong together. The build reads these
# labels to learn what to remove, so each stays on a line of its own.
make() {
  case $1 in
    /etc/bind/rndc.key)
      rndc-confgen -a ;;
    /etc/brlapi.key)
      mcookie >"$1" ;;
    /etc/courier/esmtpd.pem)
      mkesmtpdcert ;;
    /etc/courier/imapd.pem)
      mkimapdcert ;;
    /etc/courier/pop3d.pem)
      mkpop3dcert ;;
    /etc/dropbear/dropbear_*_host_key*)
      local key=${1%.pub}
      rm -f "$key" && dropbearkey -t "$(cut -d _ -f 2 <<<"$key")" -f "$key" ;;
    /etc/ejabberd/ejabberd.pem)
      self_signed "$1" "$1" ;;
    /etc/fence_virt.key)
      head -c 4096 /dev/urandom >"$1" ;;
    /etc/iscsi/initiatorname.iscsi)
      local name
      name=$(iscsi-iname -p iqn.1993-08.org.debian:01) && echo "InitiatorName=$name" >"$1" ;;
    /etc/kea/kea-api-password)
      head -c 32 /dev/urandom | base64 >"$1" ;;
    /etc/munge/munge.key)
      mungekey --create ;;
    /etc/nsd/nsd_control.key | /etc/nsd/nsd_control.pem | /etc/nsd/nsd_server.key | /etc/nsd/nsd_server.pem)
      nsd-control-setup ;;
    /etc/nvme/hostid)
      cat /proc/sys/kernel/random/uuid >"$1" ;;
    /etc/nvme/hostnqn)
      nvme gen-hostnqn >"$1" ;;
    /etc/pki/tls/private/postfix.key | /etc/pki/tls/certs/postfix.pem)
      self_signed /etc/pki/tls/{private/postfix.key,certs/postfix.pem} ;;
    /etc/pki/tls/private/sendmail.key | /etc/pki/tls/certs/sendmail.pem)
      self_signed /etc/pki/tls/{private/sendmail.key,certs/sendmail.pem} ;;
    /etc/postsrsd.secret)
      head -c 24 /dev/urandom | base64 --wrap=0 >"$1" ;;
    /etc/sfcb/file.pem | /etc/sfcb/server.pem | /etc/sfcb/client.pem)
      /usr/share/sfcb/genSslCert.sh /etc/sfcb ;;
    /etc/ssl/private/ssl-cert-snakeoil.key | /etc/ssl/certs/ssl-cert-snakeoil.pem)
      make-ssl-cert generate-default-snakeoil --force-overwrite ;;
    /etc/varnish/secret)
      cat /proc/sys/kernel/random/uuid >"$1" ;;
    /etc/xrdp/rsakeys.ini)
      xrdp-keygen xrdp auto ;;
    /var/lib/cfengine3/ppkeys/localhost.priv | /var/lib/cfengine3/ppkeys/localhost.pub)
      cf-key ;;
    /var/lib/phpmyadmin/blowfish_secret.inc.php)
      printf "<?php\n\$cfg['blowfish_secret'] = '%s';\n" "$(head -c 24 /dev/urandom | base64)" >"$1" ;;
    /var/lib/quassel/quasselCert.pem)
      self_signed "$1" "$1" ;;
    /var/lib/rabbitmq/.erlang.cookie)
      head -c 42 /dev/urandom | base64 >"$1" ;;
  esac
}

# Writes a new key to $1, and a certificate for this machine's name to $2.
self_signed() {
  local name
  name=$(head -c 64 /proc/sys/kernel/hostname)
  openssl req -x509 -newkey rsa:4096 -nodes -days 365 -subj "/CN=$name" -keyout "$1" -out "$2"
}

umask 077
status=0
while read -r mode owner path <&3; do
  # A file that is there has come from cloud-init, or from an earlier try. A power cut may have left it empty.
  if [[ ! -s $path ]]; then
    rm -f "$path"
    make "$path" && made=0 || made=$?
    # A script has removed the package, and left its files.
    ((made != 127)) || continue
    ((made == 0)) || { echo "cannot make $path" >&2 && status=1 && continue; }
  fi
  chown "$owner" "$path"
  chmod "$mode" "$path"
  [[ ! -e /sys/fs/selinux/enforce ]] || restorecon "$path"
  sync "$path"
done 3<"$marker"
((status == 0)) && rm "$marker"
