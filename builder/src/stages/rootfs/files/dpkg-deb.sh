#!/bin/sh
# Stands in for dpkg-deb, and gives it nothing to do for a package that has been decompressed ahead.
if [ "$1" = --fsys-tarfile ]; then
  name=${2##*/}
  # apt may hand a package to dpkg through a link, whose name starts with a number.
  for ready in "${0%/bin/*}/$name" "${0%/bin/*}/${name#*-}"; do
    # shellcheck disable=SC2015,SC3013 # dash and bash both know -ef.
    [ "$2" -ef "$ready" ] && [ -e "$ready.tar" ] || continue
    # tar may end before it has read the archive's padding. Like dpkg-deb, this takes SIGPIPE for no failure.
    cat "$ready.tar" || [ $? = 141 ]
    exit
  done
fi
exec /usr/bin/dpkg-deb "$@"
