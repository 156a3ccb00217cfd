# shellcheck shell=bash disable=SC2154 # A part of ksbake-boot.
# Writes GRUB's menu, which is used for a boot under BIOS.

# Prints $1 as one word of GRUB's script language.
grub_word() {
  printf "'%s'" "${1//\'/\'\\\'\'}"
}

# Prints a menu entry with the title $1 for kernel release $2. $3 holds the kernel's arguments, already quoted.
bios_entry() {
  echo "menuentry $(grub_word "$1") --unrestricted {"
  echo "  linux $(grub_word "$boot_prefix/vmlinuz-$2")$3"
  echo "  initrd $(grub_word "$boot_prefix/$(basename "$(initrd_of "$2")")")"
  echo '}'
}

bios_menu() {
  local release argument words='' newest=''
  # Double quotes are removed, because GRUB would escape them. It adds its own around an argument with a space.
  while IFS= read -r argument; do
    words+=" $(grub_word "${argument//\"/}")"
  done < <(arguments)
  cat /etc/ksbake/grub-header.cfg
  for release in $(kernels); do
    [[ -e $(initrd_of "$release") ]] || continue
    bios_entry "Linux $release" "$release" "$words"
    newest=${newest:-$release}
  done
  [[ -z $newest ]] || bios_entry Rescue "$newest" "$words systemd.unit=rescue.target"
}

write_bios_menu() {
  [[ -n $grub_config ]] || return 0
  local menu
  menu=$(bios_menu) && [[ $menu == *menuentry* ]] || return
  # Only root may read the menu, because it may hold the hash of a password.
  [[ -f $grub_config && $(<"$grub_config") == "$menu" ]] || (umask 077 && echo "$menu" | replace "$grub_config")
}
