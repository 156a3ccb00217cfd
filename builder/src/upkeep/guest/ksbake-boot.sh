#!/bin/bash
# Keeps this machine's UKIs built, signed and bootable. Installed by ksbake; its settings are in /etc/ksbake/boot.conf.
# shellcheck disable=SC1090,SC1091,SC2154 # The settings and the parts are installed beside it.
set -euo pipefail
shopt -s nullglob inherit_errexit
export LC_ALL=C PATH=/usr/sbin:/usr/bin:/sbin:/bin

usage() {
  cat <<'EOF'
usage: ksbake-boot COMMAND
  status                       Say what boots, what is waiting, and what to do
  update                       Build and sign each UKI that is missing or out of date
  cmdline add|remove ARG...    Change the kernel command line, and update
  request                      Ask shim to trust this machine's key, ahead of the first new kernel
  upgrade-loaders              Take the installed packages' shim and systemd-boot into use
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
  status | update | cmdline | request | upgrade-loaders | booted | may-remove | shipped | leave) ;;
  -h | --help) usage && exit ;;
  *) usage >&2 && exit 2 ;;
esac
[[ $EUID == 0 ]] || fail 'run this as root'

. /etc/ksbake/boot.conf
[[ $format == 1 ]] || fail "/etc/ksbake/boot.conf has format $format, and this program reads format 1"
state=/var/lib/ksbake
for part in key uki entries loaders bios; do
  . "/usr/libexec/ksbake/$part.sh"
done

# Prints the releases of the installed kernels, the newest first.
kernels() {
  local file
  for file in /boot/vmlinuz-*; do
    [[ ! -d /usr/lib/modules/${file#/boot/vmlinuz-} ]] || echo "${file#/boot/vmlinuz-}"
  done | sort --version-sort --reverse
}

initrd_of() {
  echo "/boot/${initrd_name/\{\}/$1}"
}

# Prints the arguments of /etc/kernel/cmdline, one a line. Double quotes keep spaces, as in the kernel.
arguments() {
  grep -v '^#' /etc/kernel/cmdline | grep -oE '([^[:space:]"]|"[^"]*")+'
}

# Replaces the file $1 with standard input, whole or not at all.
replace() {
  local new=${1%/*}/.ksbake-new
  if cat >"$new" && sync "$new"; then
    mv -f "$new" "$1" && sync -f "$1"
  else
    rm -f "$new"
    return 1
  fi
}

update() {
  local release status=0
  write_bios_menu || status=1
  write_grub_defaults || status=1
  mountpoint -q "$esp" || fail "$esp is not mounted, so no UKI can be installed; mount it and run 'ksbake-boot update'"
  rm -f "$esp/EFI/Linux/.ksbake-new"
  for release in $(kernels); do
    is_current "$release" || build "$release" || status=1
  done
  repair_loaders || status=1
  tidy_entries
  if is_waiting; then
    if may_boot; then release_waiting; else request || status=1; fi
  fi
  keep_boot_entry || say 'cannot write the firmware boot entry'
  tell_admin
  return $status
}

# Prints what the admin must know, if anything.
notice() {
  local release entry
  for release in $(kernels); do
    is_current "$release" || echo "Kernel $release has no up-to-date UKI; 'sudo ksbake-boot update' builds it, or says why not."
  done
  for entry in $(entries); do
    [[ $(state_of "$entry") != failed ]] || echo "$entry failed to boot, so an earlier one is the default."
  done
  if is_waiting && [[ -d /sys/firmware/efi ]]; then
    cat <<EOF
A new kernel is waiting: shim does not trust this machine's key yet, so the previous one stays the default. Either
  - on the host, run: ksbake enroll --domain NAME --restart
  - or reboot, choose "Enroll MOK" on the console within 10 seconds, and give the password from
    'sudo ksbake-boot status'. The new kernel then starts at the reboot after that.
EOF
  fi
}

tell_admin() {
  local text
  text=$(notice)
  rm -f /run/motd.d/ksbake
  [[ -n $text ]] || return 0
  mkdir -p /run/motd.d
  echo "$text" | tee /run/motd.d/ksbake >&2
}

status() {
  local entry
  for entry in $(entries); do
    printf '%-8s %s%s\n' "$(state_of "$entry")" "$entry" "$(is_running "$entry" && echo ' (running)')"
  done
  if [[ ! -e $certificate ]]; then
    echo "This machine has no key yet; its first new kernel makes one."
  elif is_trusted; then
    echo "shim trusts this machine's key, $certificate."
  else
    echo "shim does not trust this machine's key, $certificate. The password for MokManager is $(<"$password")."
  fi
  notice
}

change_cmdline() {
  [[ $# -gt 1 && $1 =~ ^(add|remove)$ ]] || { usage >&2 && exit 2; }
  local line argument old kept
  mapfile -t line < <(arguments)
  for argument in "${@:2}"; do
    [[ $argument =~ ^([^[:space:]\"]|\"[^\"[:cntrl:]]*\")+$ ]] ||
      fail "'$argument' is not one kernel argument; put double quotes around a value with spaces"
    [[ ${argument%%=*} != root ]] || fail 'root= is needed to boot; edit /etc/kernel/cmdline if you mean it'
    kept=()
    for old in "${line[@]}"; do
      [[ $old == "$argument" || ($1 == remove && ${old%%=*} == "$argument") ]] || kept+=("$old")
    done
    [[ $1 == remove ]] || kept+=("$argument")
    [[ $1 == add || ${#kept[@]} -lt ${#line[@]} ]] || fail "the command line has no $argument"
    line=("${kept[@]}")
  done
  echo "${line[*]}" | replace /etc/kernel/cmdline
  update
}

mkdir -p "$state/built"
exec 9>/run/ksbake-boot.lock
flock 9
case $1 in
  cmdline) change_cmdline "${@:2}" ;;
  request) request && status ;;
  upgrade-loaders) upgrade_loaders ;;
  booted) bless && settle_loaders && update ;;
  may-remove) may_remove "$2" ;;
  # For the image's builder: the UKIs on the ESP are those of the installed kernels.
  shipped) write_bios_menu && for release in $(kernels); do fingerprint "$release" >"$state/built/$release"; done ;;
  # For `ksbake adopt --undo`.
  leave) withdraw_request && remove_boot_entry ksbake && remove_boot_entry ksbake-new &&
    rm -f "$esp"/EFI/Linux/*.local-*.efi /run/motd.d/ksbake ;;
  *) "$1" ;;
esac
