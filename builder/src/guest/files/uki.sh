# shellcheck shell=bash disable=SC2154 # A part of ksbake-boot.
# Builds the UKI of one kernel, from the root file system alone.

systemd_efi=/usr/lib/systemd/boot/efi
work=$state/work
# With these kernel arguments a failed boot resets the machine, which eventually falls back to the previous UKI.
on_failure=(panic=10 rd.shell=0 rd.emergency=reboot)

# Prints a checksum that changes when the UKI of release $1 must be rebuilt. The initrd in /boot never goes into a UKI,
# but a change to it shows that a package or an admin wants the UKI to have a new one.
fingerprint() {
  local file
  {
    for file in "/boot/vmlinuz-$1" "$(initrd_of "$1")" "$volume_settings" /usr/lib/dracut/modules.d/99ksbake/*; do
      [[ ! -f $file ]] || cat "$file"
    done
    arguments
  } | cksum
}

# Whether release $1 needs no new UKI. A kernel without an initrd is still being installed, and its hook runs later.
is_current() {
  is_retired "$1" || [[ ! -e $(initrd_of "$1") ]] ||
    [[ -e $state/built/$1 && $(<"$state/built/$1") == "$(fingerprint "$1")" ]]
}

new_work_folder() {
  rm -rf "$work" && mkdir -m 700 "$work"
}

build() {
  local sum status=0
  say "building the UKI of $1"
  # The first check for room estimates from the files in /boot, so that a full ESP fails before the slow initrd build.
  new_work_folder && sum=$(fingerprint "$1") && take_kernel "$1" && make_room "$1" "$work/linux" "$(initrd_of "$1")" &&
    make_initrd "$1" && uki_cmdline >"$work/cmdline" && assemble "$1" && sign "$work/plain.efi" "$work/signed.efi" &&
    make_room "$1" "$work/signed.efi" && remember "$work/signed.efi" "$1" && install_entry "$1" "$work/signed.efi" &&
    echo "$sum" | replace "$state/built/$1" || status=1
  rm -rf "$work"
  [[ $status == 0 ]] || say "kernel $1 has no new UKI, and the default stays as it is"
  return $status
}

# Copies the file $1 to $2. A file from /boot or the ESP must match the digest that its package has recorded.
copy_trusted() {
  [[ -f $1 ]] && cp "$1" "$2" || return
  [[ $1 == /boot/* || $1 == "$esp"/* ]] || return 0
  grep -qsxF "$(md5sum <"$2" | cut -c 1-32)  ${1#/}" /dev/null /var/lib/dpkg/info/*.md5sums && return
  rpm --query --file "$1" --queryformat '[%{FILEDIGESTS} %{FILENAMES}\n]' 2>/dev/null |
    grep -xF "$(sha256sum <"$2" | cut -c 1-64) $1" >/dev/null && return
  say "$1 is not the file that a package installed, so it is not trusted; reinstall its package"
  return 1
}

take_kernel() {
  local file=/usr/lib/modules/$1/vmlinuz
  [[ -f $file && ! -L $file ]] || file=/boot/vmlinuz-$1
  if ! copy_trusted "$file" "$work/linux"; then
    say "a kernel that no package brings belongs in /usr/lib/modules/$1/vmlinuz"
    return 1
  fi
  # Enterprise Linux ships its kernel for aarch64 in gzip's format, which only GRUB unpacks.
  [[ $(to_hex -N2 "$work/linux") != 1f8b ]] || { mv "$work/linux" "$work/linux.gz" && gzip --decompress "$work/linux.gz"; }
}

# Runs a command, and shows its output only if it fails.
quietly() {
  "$@" >"$work/log" 2>&1 9>&- || { cat "$work/log" >&2 && false; }
}

make_initrd() {
  local modules=() phases=(/usr/lib/dracut/modules.d/*systemd-pcr{extend,phase})
  command -v dracut >/dev/null || { quietly mkinitramfs -o "$work/initrd" "$1" && return; } || return
  # The modules are named explicitly, so that dracut fails if one of them is missing.
  ! is_encrypted || modules=(--add "ksbake crypt tpm2-tss $(basename "${phases[0]:-systemd-pcrphase}" | cut -c 3-)")
  # Debian's dracut would otherwise run the post-update hooks, which expect the new initrd to be in /boot.
  NO_POST_UPDATE_HOOKS=1 quietly dracut --force --no-uefi "${modules[@]}" --kver "$1" "$work/initrd"
}

uki_cmdline() {
  local line argument
  mapfile -t line < <(arguments)
  [[ ${#line[@]} -gt 0 ]] || { say '/etc/kernel/cmdline is empty' && return 1; }
  for argument in "${on_failure[@]}"; do
    [[ " ${line[*]} " == *" ${argument%%=*}"[=\ ]* ]] || line+=("$argument")
  done
  mapfile -t -O "${#line[@]}" line < <(volume_arguments)
  printf %s "${line[*]}"
}

# Assembles the parts of release $1 into the unsigned UKI plain.efi.
assemble() {
  local stub=$systemd_efi/linux$efi.efi.stub ukify options=()
  # This makes each UKI unique, so that a new one never has the digest of a revoked one.
  { cat /etc/os-release && printf '\nKSBAKE_BUILD=%s\n' "$(</proc/sys/kernel/random/uuid)"; } >"$work/os-release" || return
  if ukify=$(PATH=$PATH:/usr/lib/systemd command -v ukify); then
    ! is_encrypted ||
      options=(--pcr-private-key "$pcr_key" --pcr-public-key "$pcr_public_key" --phases enter-initrd --pcr-banks sha256)
    quietly "$ukify" build --stub "$stub" --linux "$work/linux" --initrd "$work/initrd" --uname "$1" \
      --cmdline "@$work/cmdline" --os-release "@$work/os-release" "${options[@]}" --output "$work/plain.efi"
    return
  fi
  ! is_encrypted || { say 'a UKI that the TPM unlocks needs ukify; install it' && return 1; }
  # On releases without ukify, objcopy adds each section at the next free address.
  local address=0 size start part file
  while read -r _ _ size start _; do
    address=$((16#$start + 16#$size > address ? 16#$start + 16#$size : address))
  done < <(objdump --section-headers "$stub" | grep -E '^ +[0-9]+ ')
  for part in .osrel=os-release .cmdline=cmdline .initrd=initrd .linux=linux; do
    address=$(((address + 4095) / 4096 * 4096)) file=$work/${part#*=}
    options+=(--add-section "${part%=*}=$file" --change-section-vma "${part%=*}=$address")
    address=$((address + $(stat -c %s "$file")))
  done
  objcopy "${options[@]}" "$stub" "$work/plain.efi"
}
