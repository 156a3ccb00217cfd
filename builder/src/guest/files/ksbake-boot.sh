#!/bin/bash
# Keeps this machine's UKIs built, signed and bootable. Installed by ksbake; its settings are in /etc/ksbake/boot.conf.
# Anyone may have written to /boot and the ESP while the machine was off, so nothing from there is signed unchecked.
# shellcheck disable=SC1090,SC1091,SC2154 # The settings and the parts are installed beside it.
set -euo pipefail
shopt -s nullglob inherit_errexit
export LC_ALL=C PATH=/usr/sbin:/usr/bin:/sbin:/bin

usage() {
  cat <<'EOF'
usage: ksbake-boot COMMAND
  status                           Say what boots, what is waiting, and what to do
  update                           Build and sign each UKI that is missing or out of date
  cmdline add|remove ARG...        Change the kernel command line, and update
  request                          Ask shim to trust this machine's key, ahead of the first new kernel
  upgrade-loaders [--no-fallback]  Take the installed packages' shim and systemd-boot into use
  retire                           Revoke the UKIs and loaders that are older than the running ones
  dismiss                          Stop reporting the files that changed while the machine was off
  encrypt                          Give the root volume a key of its own, which the TPM unlocks
  tpm-suspend                      Let the TPM unlock the next boot even if the firmware's keys have changed
  tpm-bind                         Let the TPM unlock only with the firmware's keys as they were at this boot
EOF
}

say() {
  echo "ksbake-boot: $*" >&2
}

fail() {
  say "$*"
  exit 1
}

case ${1:-} in
  status | update | cmdline | request | upgrade-loaders | retire | dismiss | encrypt | tpm-suspend | tpm-bind) ;;
  # These commands are for hooks, units and ksbake itself.
  booted | may-remove | shipped | leave | take-key | revoke-image | is-bound | is-strict | module-key) ;;
  -h | --help) usage && exit ;;
  *) usage >&2 && exit 2 ;;
esac
[[ $EUID == 0 ]] || fail 'run this as root'

. /etc/ksbake/boot.conf
# Format 1 is accepted too: it has the same settings, and is still in place during an upgrade.
[[ $format == [12] ]] || fail "/etc/ksbake/boot.conf has format $format, and this program reads format 2"
state=/var/lib/ksbake
# This folder holds markers that last until the machine shuts down.
this_boot=/run/ksbake
# The first part sets $efi, the name of this architecture in those of EFI programs.
for part in arch bios changes cmdline encrypt entries key loaders modules notices pe retire tpm uki variables; do
  . "/usr/libexec/ksbake/$part.sh"
done

# Prints the releases of the installed kernels, the newest first.
kernels() {
  local file
  for file in /boot/vmlinuz-*; do
    [[ ! -d /usr/lib/modules/${file#/boot/vmlinuz-}/kernel ]] || echo "${file#/boot/vmlinuz-}"
  done | sort --version-sort --reverse
}

initrd_of() {
  echo "/boot/${initrd_name/\{\}/$1}"
}

# Replaces the file $1 atomically with standard input.
replace() {
  local new=${1%/*}/.ksbake-new
  # An existing file of that name in /boot could be a link into the root file system, so it is removed first.
  rm -rf "$new"
  if cat >"$new" && sync "$new"; then
    mv -fT "$new" "$1" && sync -f "$1"
  else
    rm -f "$new"
    return 1
  fi
}

update() {
  local release status=0
  follow_grub_defaults || status=1
  write_bios_menu || status=1
  share_key_with_akmods || status=1
  mountpoint -q "$esp" || fail "$esp is not mounted, so no UKI can be installed; mount it and run 'ksbake-boot update'"
  rm -f "$ukis/.ksbake-new"
  describe_volume || status=1
  for release in $(kernels); do
    is_current "$release" || build "$release" || status=1
  done
  repair_loaders || status=1
  tidy_entries
  write_rescue_entry || status=1
  if is_waiting; then
    if may_boot; then release_waiting; else request || status=1; fi
  fi
  hide_requests_from_shim || status=1
  ! has_request || suspend_tpm || status=1
  keep_boot_entry || say 'cannot write the firmware boot entry'
  return $status
}

# Runs after each boot. It completes whatever was waiting for that boot, such as the trial of a UKI or of new loaders.
booted() {
  local status=0
  bless || status=1
  settle_loaders || status=1
  settle_tpm || status=1
  trim_volume || status=1
  update && return $status
}

# Runs during the image build, to record that the UKIs on the ESP are up to date for the installed kernels.
shipped() {
  local release
  follow_grub_defaults
  write_bios_menu
  write_rescue_entry
  for release in $(kernels); do
    fingerprint "$release" >"$state/built/$release"
  done
  record_image_files
}

# Removes the enrolment request, boot entries and UKIs that this program made, for `ksbake adopt --undo`.
leave() {
  withdraw_request
  remove_boot_entry ksbake
  remove_boot_entry ksbake-new
  rm -f "$ukis"/*.local-*.efi /run/motd.d/ksbake "$boot_files" "$changed_files" "$seen_in_grub"
}

# Runs after each command that may have changed something, whether that command succeeded or not.
finish() {
  rm -rf "$secrets"
  ! mountpoint -q "$esp" || { record_boot_files && tell_admin; }
}

# These take no lock, because the package manager or DKMS may call them while one of our hooks is running.
[[ $1 != is-strict && $1 != module-key ]] || { "${1//-/_}" && exit; } || exit
mkdir -p "$state/built" "$this_boot"
exec 9>/run/ksbake-boot.lock
flock 9
export IN_KSBAKE_BOOT=1
[[ $1 == shipped ]] || check_boot_files
[[ $1 =~ ^(status|may-remove|shipped|leave|take-key|is-bound)$ ]] || trap finish EXIT
case $1 in
  cmdline) change_cmdline "${@:2}" && update ;;
  request) request && { ! has_request || suspend_tpm; } && describe_boot ;;
  upgrade-loaders) upgrade_loaders "${@:2}" ;;
  dismiss) rm -f "$changed_files" ;;
  tpm-suspend) require_encrypted && suspend_tpm ;;
  tpm-bind) require_encrypted && bind_tpm ;;
  may-remove) may_remove "$2" ;;
  *) "${1//-/_}" ;;
esac
