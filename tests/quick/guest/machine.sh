#!/bin/bash
# Runs standard input as root of a mock machine, whose files are in ./machine. $1 is the folder `builder`.
set -euo pipefail
mkdir -p machine/{etc/ksbake,libexec/ksbake,run,sbin,sys,var/lib/ksbake}
cp "$1"/{boot,boot/hooks,src/guest/files}/*.sh machine/libexec/ksbake

# Replaces the program $1 with a script whose body is $2.
stand_in() {
  printf '#!/bin/bash\n%s\n' "$2" >"/usr/sbin/$1" && chmod +x "/usr/sbin/$1"
}

shown=()
for pair in etc:/etc run:/run sbin:/usr/sbin sys:/sys libexec:/usr/libexec var:/var; do
  shown+=(--bind "machine/${pair%:*}" "${pair#*:}")
done
for path in /usr/{bin,lib,lib64,share} /etc/alternatives; do
  shown+=(--ro-bind-try "$path" "$path")
done
exec bwrap --unshare-all --uid 0 --gid 0 "${shown[@]}" --proc /proc --dev /dev --tmpfs /tmp --setenv LC_ALL C \
  --symlink usr/bin /bin --symlink usr/lib /lib --symlink usr/lib64 /lib64 --setenv PATH /usr/sbin:/usr/bin \
  bash -euo pipefail -c "$(declare -f stand_in && cat)" </dev/null
