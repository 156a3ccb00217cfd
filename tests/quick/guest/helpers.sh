# shellcheck shell=bash disable=SC2016
# Defines the functions that the tests call on the mock machine.
export LC_ALL=C
efivars=/sys/firmware/efi/efivars
shim_guid=605dab50-e046-4300-abb6-3dd810dd8b23

# Replaces the program $1 with a script whose body is $2.
stand_in() {
  printf '#!/bin/bash\n%s\n' "$2" >"/usr/sbin/$1" && chmod +x "/usr/sbin/$1"
}

# Sets the variable $1 to standard input.
set_variable() {
  { printf '\7\0\0\0' && cat; } >"$efivars/$1"
}

# Installs the kernel of release $1 as Debian's package and its dracut hook do.
install_kernel() {
  mkdir -p "/usr/lib/modules/$1/kernel"
  { cat /given/linux && echo "$1"; } >"/boot/vmlinuz-$1"
  (cd / && md5sum "boot/vmlinuz-$1") >"/var/lib/dpkg/info/linux-image-$1.md5sums"
  echo "the package's initrd" >"/boot/initrd.img-$1"
}

# Makes the machine as an image leaves it, with the kernel 6.1.
ship() {
  stand_in dracut 'echo "a fresh initrd with: $(cat /etc/dracut.conf 2>/dev/null)" >"${!#}"'
  stand_in chattr ''
  stand_in mokutil "cat /var/lib/ksbake/key/cert.der >>$efivars/MokNew-$shim_guid"
  stand_in efibootmgr 'printf "BootCurrent: %s\nBootOrder: 0001\nBoot0001* ksbake\tx\nBoot0002* ksbake-new\tx\n" "$(</run/entry)"'
  printf '%s\n' format=2 esp=/boot/efi token=os 'initrd_name=initrd.img-{}' owns_disk=yes grub_config=/boot/grub/grub.cfg \
    boot_prefix= >/etc/ksbake/boot.conf
  echo ID=os >/etc/os-release
  echo 0123456789 >/etc/machine-id
  touch /etc/ksbake/grub-header.cfg
  echo 'root=UUID=1 ro rd.lvm.lv=vg/root quiet' >/etc/kernel/cmdline
  echo 'GRUB_CMDLINE_LINUX="rd.lvm.lv=vg/root quiet"' >/etc/default/grub
  install_kernel 6.1
  for name in shim mm; do
    cp /given/shim-1 "/usr/lib/shim/${name}x64.efi.signed"
    cp /given/shim-1 "/boot/efi/EFI/ksbake/${name}x64.efi"
  done
  cp /usr/lib/systemd/boot/efi/systemd-bootx64.efi /boot/efi/EFI/ksbake/grubx64.efi
  cp /given/stub /boot/efi/EFI/Linux/os-6.1.efi
  printf '\1' | set_variable SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c
  echo certificate >/boot/efi/ksbake.cer
  ksbake-boot shipped
  # This is what `ksbake resign` does to an image, and the first boot must not report it.
  echo another key | tee -a /boot/efi/{ksbake.cer,EFI/ksbake/grubx64.efi,EFI/Linux/os-6.1.efi} >/dev/null
  boot os-6.1.efi
}

# Boots the UKI named $1 through the boot entry $2.
boot() {
  local release=${1#os-}
  rm -rf /run/*
  echo "${2:-0001}" >/run/entry
  stand_in uname "echo ${release:0:3}"
  printf %s "$1" | sed 's/./&\x00/g' | set_variable LoaderEntrySelected-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f
  ksbake-boot booted || true
}

# Leaves the variables as `ksbake enroll --strict` does.
make_strict() {
  set_variable db-d719b2cb-3d3a-4596-a3bc-dad00e67656f </given/db
  set_variable PK-8be4df61-93ca-11d2-aa0d-00e098032b8c </given/pk
  cp /given/pk /sys/firmware/efi/mok-variables/MokListXRT
}

# Does what `ksbake enroll --domain` does.
approve() {
  ksbake-boot request >/dev/null 2>&1
  cp /var/lib/ksbake/key/cert.der /sys/firmware/efi/mok-variables/MokListRT
  set_variable KEK-8be4df61-93ca-11d2-aa0d-00e098032b8c </var/lib/ksbake/key/cert.der
  rm -f $efivars/{MokNew,KeyRequest}-*
}

# Prints the section $1 of the UKI that was built last.
newest() {
  local files
  mapfile -t files < <(printf '%s\n' /boot/efi/EFI/Linux/*.local-* | sort --field-separator=- --key=3n)
  sbverify --cert /var/lib/ksbake/key/cert.pem "${files[-1]}" &>/dev/null
  objcopy -O binary --only-section="$1" "${files[-1]}" /tmp/section && cat /tmp/section
}
