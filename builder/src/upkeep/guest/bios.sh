# shellcheck shell=bash disable=SC2154 # A part of ksbake-boot.
# GRUB's menu, for a boot under BIOS, and its defaults.

# Prints $1 as one word of GRUB's script language.
grub_word() {
  printf "'%s'" "${1//\'/\'\\\'\'}"
}

bios_menu() {
  local release argument words='' initrd
  # GRUB puts double quotes around an argument with a space, and would escape those that it is given.
  while IFS= read -r argument; do
    words+=" $(grub_word "${argument//\"/}")"
  done < <(arguments)
  cat /etc/ksbake/grub-header.cfg
  for release in $(kernels); do
    initrd=$(initrd_of "$release")
    [[ -e $initrd ]] || continue
    echo "menuentry $(grub_word "Linux $release") --unrestricted {"
    echo "  linux $(grub_word "$boot_prefix/vmlinuz-$release")$words"
    echo "  initrd $(grub_word "$boot_prefix/${initrd##*/}")"
    echo '}'
  done
}

write_bios_menu() {
  [[ -n $grub_config ]] || return 0
  local menu
  menu=$(bios_menu) && [[ $menu == *menuentry* ]] || return
  # It may hold the hash of a password.
  [[ -e $grub_config && $(<"$grub_config") == "$menu" ]] || (umask 077 && echo "$menu" | replace "$grub_config")
}

# Once the defaults are the newer file, Fedora's grub2-mkconfig rewrites /etc/kernel/cmdline from them.
# Copying each change of the command line into them keeps an edit of another setting there from undoing it.
write_grub_defaults() {
  local defaults=/etc/default/grub value text
  [[ $grub_config == /boot/grub2/* && -e $defaults && /etc/kernel/cmdline -nt $defaults ]] || return 0
  # grub2-mkconfig adds these two itself.
  value=$(arguments | sed -E '/^(ro$|root=)/d; s/[\\"$`]/\\&/g' | paste -sd ' ')
  text=$(sed '/^GRUB_CMDLINE_LINUX\(_DEFAULT\)\?=/d' "$defaults")
  printf '%s\nGRUB_CMDLINE_LINUX="%s"\nGRUB_CMDLINE_LINUX_DEFAULT=""\n' "$text" "$value" | replace "$defaults" &&
    touch --reference=/etc/kernel/cmdline "$defaults"
}
