#!/bin/bash
# Runs standard input as root of a mock machine, whose files are in ./machine. $1 is the folder of the guest's scripts.
# The host's real objcopy, sbsign and openssl do the work. Only dracut, the firmware and its tools are imitated.
set -euo pipefail
guest=$1
mkdir -p machine/{boot/grub,esp/EFI/{BOOT,Linux,ksbake},etc/{default,kernel,ksbake},run,sbin,sys/firmware/efi/{efivars,mok-variables}} \
  machine/{libexec/ksbake,lib/{modules,shim,systemd/boot/efi},var/lib/dpkg/info}
cp "$guest"/*.sh machine/libexec/ksbake
echo efi=x64 >machine/libexec/ksbake/arch.sh
cp "$guest/grub-arguments.sh" machine/libexec/ksbake/grub-arguments
install "$guest/guard.sh" machine/libexec/ksbake/guard
install "$guest/ksbake-boot.sh" machine/sbin/ksbake-boot
cp /usr/lib/systemd/boot/efi/{linuxx64.efi.stub,systemd-bootx64.efi} machine/lib/systemd/boot/efi

host=()
for path in /usr/{bin,lib64,share} /usr/lib/* /etc/{alternatives,crypto-policies,pki/ca-trust,pki/tls,ssl}; do
  [[ $path =~ /lib/(dracut|efi|modules|shim|systemd)$ ]] || host+=(--ro-bind-try "$path" "$path")
done
own=()
for pair in boot:/boot esp:/boot/efi etc:/etc run:/run sbin:/usr/sbin sys:/sys libexec:/usr/libexec var:/var \
  lib/modules:/usr/lib/modules lib/shim:/usr/lib/shim lib/systemd:/usr/lib/systemd; do
  own+=(--bind "machine/${pair%:*}" "${pair#*:}")
done
exec bwrap --unshare-all --uid 0 --gid 0 "${own[@]}" "${host[@]}" --ro-bind . /given --proc /proc --dev /dev --tmpfs /tmp \
  --symlink usr/bin /bin --symlink usr/lib /lib --symlink usr/lib64 /lib64 --setenv PATH /usr/sbin:/usr/bin \
  bash -euo pipefail -c "$(cat "$(dirname "$0")/helpers.sh" -)" </dev/null
