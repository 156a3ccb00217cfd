#!/bin/bash
# Runs a command in the folder $1 as mock does without systemd-nspawn: a plain chroot into what is no mount point, with
# the host's /proc and /sys and a few static devices. The host's programs stand in for the buildroot's packages.
# It exits with 99 if the command changes the mounts outside. PROPAGATION, KERNEL_FOLDERS and AS_MOUNT_POINT vary it.
set -euo pipefail
if [[ -z ${IN_NAMESPACE:-} ]]; then
  IN_NAMESPACE=1 exec unshare --mount --propagation private bash "$0" "$@"
fi
root=$1
shift
# Under systemd every mount is shared, so one that is made in a copy of this namespace would appear here too.
mount "--make-r${PROPAGATION:-shared}" /

mkdir -p "$root"/{dev,proc,sys,run,tmp,var/tmp}
for name in ${KERNEL_FOLDERS:-proc sys}; do mount --rbind "/$name" "$root/$name"; done
mount -t tmpfs -o mode=755 dev "$root/dev"
cp --archive /dev/{null,full,zero,random,urandom,tty,fd,stdin,stdout,stderr} "$root/dev"
mkdir "$root/dev/shm"
for name in usr bin sbin lib lib64 etc; do
  if [[ -L /$name ]]; then
    cp --archive "/$name" "$root"
  elif [[ -e /$name ]]; then
    mkdir -p "$root/$name"
    mount --bind -o ro "/$name" "$root/$name"
  fi
done
[[ -z ${AS_MOUNT_POINT:-} ]] || mount --rbind "$root" "$root"

before=$(</proc/self/mountinfo) status=0
chroot "$root" "$@" || status=$?
diff <(echo "$before") /proc/self/mountinfo >&2 || exit 99
exit "$status"
