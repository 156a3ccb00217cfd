# shellcheck shell=bash disable=SC2154 # A part of ksbake-boot.
# Finds the files of /boot and the ESP that changed while the machine was off.

# This file lists the digest and path of each boot file, as of the last update or shutdown.
boot_files=$state/boot-files
changed_files=$state/changed-files

# Prints the digest and path of each boot file. It leaves out what a boot itself changes: a UKI's boot counter, the
# random bytes that systemd keeps on the ESP, and the credentials that our initrd discards.
# Secure Boot checks what is in a UKI, so its name and size are enough to show that one was removed or added.
list_boot_files() {
  find /boot "$esp" \( -path "$esp/loader/credentials" -o -path "$esp/loader/random-seed" -o -path "$esp/NvVars" \
    -o -path "$esp/loader/boot-secret-mixin" -o -name grubenv \) -prune \
    -o -type f -path "$ukis/*.efi" -printf 'uki-%s  %p\n' \
    -o -type f -exec sha256sum {} + -o ! -type d -printf 'special-%y  %p\n' |
    sed -E '/^uki-/s/\+[0-9-]+\.efi$/.efi/' | sort -u
}

record_boot_files() {
  list_boot_files | replace "$boot_files"
}

# Filters a list of boot files, so that it has only the names of those that `ksbake resign` changes in an image.
# Secure Boot checks the programs among them.
mask_signed_files() {
  sed -E "s%^(uki-[0-9]+|[0-9a-f]+)(  $esp/(ksbake\.cer|EFI/(BOOT|ksbake)/grub$efi\.efi|EFI/Linux/[^/]*\.efi))\$%any-key\2%" | sort
}

record_image_files() {
  list_boot_files | mask_signed_files | replace "$boot_files"
}

# Records which boot files have changed. It runs once per boot, before ksbake-boot writes to /boot or the ESP.
check_boot_files() {
  [[ ! -e $this_boot/checked ]] && mountpoint -q "$esp" || return 0
  local changes filter=sort
  if [[ -e $boot_files ]]; then
    ! grep -q '^any-key ' "$boot_files" || filter=mask_signed_files
    # An attacker may have chosen the file names, so unprintable characters are replaced before a terminal shows them.
    changes=$({ list_boot_files || echo 'error  /boot, which cannot be read'; } | $filter | comm -3 - "$boot_files" |
      sed -E 's/^\t?[^ ]*  //' | tr -c '[:print:]\n' '?')
    if [[ -n $changes ]]; then
      touch "$changed_files"
      sort -u "$changed_files" - <<<"$changes" | replace "$changed_files"
      # kdump would run a changed initrd at the next crash. It builds a new one when the file is missing.
      [[ $changes != *kdump* ]] || rm -rf /boot/initramfs-*kdump.img
    fi
  fi
  touch "$this_boot/checked"
}
