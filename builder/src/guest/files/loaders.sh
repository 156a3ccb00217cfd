# shellcheck shell=bash disable=SC2015,SC2154 # A part of ksbake-boot.
# Manages shim and systemd-boot. No package owns EFI/ksbake, so package upgrades leave the working boot chain there
# alone.

own=$esp/EFI/ksbake
# This is LINUX_INITRD_MEDIA_GUID, under which systemd-boot offers a loader entry's initrd.
initrd_guid='\x27\xe4\x68\x55\xfc\x68\x3d\x4f\xac\x74\xca\x55\x52\x31\xcc\x68'
# This file holds the history lines of the loaders that are on trial.
on_trial=$state/loaders-on-trial

# For each NAME=FILE after $1, copies FILE to NAME in the folder $1, unless an identical file is there.
copy_changed() {
  local pair
  mkdir -p "$1"
  for pair in "${@:2}"; do
    cmp -s "${pair#*=}" "$1/${pair%%=*}" && continue
    say "writing $1/${pair%%=*}"
    replace "$1/${pair%%=*}" <"${pair#*=}" || return
  done
}

# Prints the path of the package's copy of shim's program $1.
packaged() {
  local file
  for file in "/usr/lib/shim/$1.signed" /usr/lib/efi/shim/*/EFI/*/"$1" "$esp"/EFI/*/"$1"; do
    [[ ! -e $file || $file == "$own"* || $file == "$esp"/EFI/BOOT/* ]] || { echo "$file" && return; }
  done
  say "no package has $1; install shim"
  return 1
}

# Signs the package's systemd-boot, and writes it to $1. From systemd 261 on, a UKI loads any initrd that is offered
# under $initrd_guid without checking it. Our copy has the GUID's first byte changed, so no UKI finds its initrds.
sign_loader() {
  sed "s/$initrd_guid/\\x28${initrd_guid:4}/g" "$systemd_efi/systemd-boot$efi.efi" >"$1.plain" && sign "$1.plain" "$1"
}

# Puts the packages' shim, MokManager and systemd-boot into the work folder.
gather_loaders() {
  local name file
  new_work_folder && sign_loader "$work/grub$efi.efi" || return
  for name in {shim,mm}"$efi.efi"; do
    file=$(packaged "$name") && copy_trusted "$file" "$work/$name" || return
  done
}

# Copies shim, MokManager and systemd-boot from the folder $1 to the folder $2.
copy_chain() {
  copy_changed "$2" "mm$efi.efi=$1/mm$efi.efi" "grub$efi.efi=$1/grub$efi.efi" "shim$efi.efi=$1/shim$efi.efi"
}

# Replaces the systemd-boot that the build key signed with the same program, signed with this machine's key.
sign_shipped_loader() {
  [[ -z $(latest loader) ]] || return 0
  new_work_folder && sign_loader "$work/grub$efi.efi" || return
  if ! cmp -s <(section "$work/grub$efi.efi" .text) <(section "$own/grub$efi.efi" .text); then
    say "the systemd-boot in use is not the package's; run 'ksbake-boot upgrade-loaders', and reboot"
    return 1
  fi
  copy_changed "$own" "grub$efi.efi=$work/grub$efi.efi" && repair_loaders && remember "$work/grub$efi.efi" loader
}

# Installs the packages' loaders on trial. The firmware may reject a newer shim, so the new chain is first booted once
# from a separate folder.
upgrade_loaders() {
  [[ $* =~ ^(--no-fallback)?$ ]] || { usage >&2 && exit 2; }
  is_trusted || fail "shim must trust this machine's key first; run 'ksbake-boot request'"
  gather_loaders
  # shim raises the machine's SBAT level as soon as it starts, and nothing lowers that again.
  ! revokes "$work/shim$efi.efi" "$work/grub$efi.efi" "$ukis/$(entries | sed -n 1p)" ||
    fail "the new shim revokes the package's systemd-boot or the newest UKI; upgrade systemd and the kernel first"
  [[ $# == 1 ]] || ! revokes "$work/shim$efi.efi" "$own"/{shim,grub}"$efi.efi" ||
    fail 'the new shim revokes the loaders in use, so a failed trial would leave nothing that boots; take a snapshot, and add --no-fallback'
  ! is_strict || admit_shim
  suspend_tpm
  { history_line "$work/shim$efi.efi" shim && history_line "$work/grub$efi.efi" loader; } | replace "$on_trial"
  copy_chain "$work" "$own-new"
  efibootmgr --quiet --bootnext "$(make_boot_entry ksbake-new)"
  say 'the next boot tries the new shim and systemd-boot, and they stay if it works'
}

# Adds the work folder's shim to db under strict variables, unless it trusts a vendor certificate that is not revoked.
admit_shim() {
  local shim=$work/shim$efi.efi db digest certificates vendor
  db=$(variable db "$database_guid")
  digest=$(signed_digest "$shim") && certificates=$(vendor_certificates "$shim") || fail "the package's shim is not a signed shim"
  [[ $db != *$digest* ]] || return 0
  ! grep -aqF "\$Version: 16.0 " "$shim" || fail 'shim 16.0 cannot start a UKI under strict variables; wait for a later one'
  may_add_to_database || fail "the firmware does not take this machine's key; run 'ksbake-boot request', and approve it on the host"
  for vendor in $certificates; do
    if [[ $(to_hex /sys/firmware/efi/mok-variables/MokListXRT) != *"$vendor"* ]]; then
      say 'the new shim trusts a vendor certificate that only the host can revoke. Before the next boot, copy'
      say "$own-new/shim$efi.efi there, and run: ksbake enroll --domain NAME --restart --strict --cert IMAGE.cer --shim FILE"
      return
    fi
  done
  # db holds one list with the digest of the first shim, which `retire` must be able to revoke.
  [[ -n $(latest shim) ]] || echo "${db:88:64} shim" >>"$history"
  add_to_database dbx "$(signature_list "$digest_type" "$(signed_digest "$work/mm$efi.efi")")"
  add_to_database db "$(signature_list "$digest_type" "$digest")"
}

# Ends the trial of new loaders after a boot. They replace the old ones if the machine booted through them.
settle_loaders() {
  [[ -d $own-new && -d /sys/firmware/efi ]] || return 0
  if efibootmgr | grep -x "BootCurrent: $(boot_entry ksbake-new)" >/dev/null; then
    copy_chain "$own-new" "$own" || return
    [[ ! -e $on_trial ]] || cat "$on_trial" >>"$history"
  else
    say 'the new shim and systemd-boot did not boot, so the old ones stay'
  fi
  rm -f "$on_trial"
  remove_boot_entry ksbake-new
}

# Undoes any changes that packages have made to the removable-media path. A machine without our boot entry starts from
# that path.
repair_loaders() {
  if [[ ! -e $own/shim$efi.efi ]]; then
    gather_loaders && copy_chain "$work" "$own" && remember "$work/grub$efi.efi" loader || return
  fi
  [[ $owns_disk == yes ]] || return 0
  copy_changed "$esp/EFI/BOOT" "mm$efi.efi=$own/mm$efi.efi" "grub$efi.efi=$own/grub$efi.efi" "BOOT${efi^^}.EFI=$own/shim$efi.efi" &&
    rm -f "$esp/EFI/BOOT/fb$efi.efi"
}

# Prints the number of the firmware's boot entry with the label $1, if there is one.
boot_entry() {
  efibootmgr --verbose | sed -nE "s/^Boot([0-9A-F]{4})\*? +$1[[:space:]].*/\1/p" | sed -n 1p
}

# Prints the number of the boot entry for the shim in EFI/$1, and creates the entry if it is missing.
make_boot_entry() {
  local device
  boot_entry "$1" | grep . && return
  device=$(readlink -f "/sys/dev/block/$(mountpoint --fs-devno "$esp")")
  efibootmgr --quiet --create-only --label "$1" --loader "\\EFI\\$1\\shim$efi.efi" \
    --disk "/dev/$(basename "${device%/*}")" --part "$(<"$device/partition")" && boot_entry "$1" | grep .
}

remove_boot_entry() {
  local number
  number=$(boot_entry "$1")
  [[ -z $number ]] || efibootmgr --quiet --delete-bootnum --bootnum "$number"
  rm -rf "$esp/EFI/$1"
}

# Keeps our boot entry ahead of those that packages add. On an adopted machine, the old entry stays first until ours can
# boot.
keep_boot_entry() {
  [[ -d /sys/firmware/efi && -e $own/shim$efi.efi ]] || return 0
  local ours order others wanted
  ours=$(make_boot_entry ksbake) && order=$(efibootmgr | sed -n 's/^BootOrder: //p') || return
  others=$(tr , '\n' <<<"$order" | sed "/^$ours\$/d" | paste -sd ,)
  wanted=${others:+$others,}$ours
  if [[ $owns_disk == yes ]] || may_boot; then
    wanted=$ours${others:+,$others}
  fi
  [[ $wanted == "$order" ]] || efibootmgr --quiet --bootorder "$wanted"
}
