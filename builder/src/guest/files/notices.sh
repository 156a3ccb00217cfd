# shellcheck shell=bash disable=SC2154 # A part of ksbake-boot.
# Prints the notices that the admin sees at each login and in `ksbake-boot status`.

notices() {
  changed_files_notice
  kernel_notices
  [[ -d /sys/firmware/efi ]] || return 0
  waiting_notice
  loader_notices
  ! is_encrypted || volume_notices
}

changed_files_notice() {
  [[ -s $changed_files ]] || return 0
  echo 'These files changed while the machine was off, or just before it crashed. Nothing in them has been signed.'
  sed -n '1,10s/^/  /p; 11s/.*/  and more/p' "$changed_files"
  echo "Find out who changed them. $changed_files lists them until you run 'sudo ksbake-boot dismiss'."
}

kernel_notices() {
  local release entry
  for release in $(kernels); do
    is_current "$release" || echo "Kernel $release has no up-to-date UKI; 'sudo ksbake-boot update' builds it, or says why not."
  done
  for entry in $(entries); do
    [[ $(state_of "$entry") != failed ]] || echo "$entry failed to boot, so an earlier one is the default."
  done
}

waiting_notice() {
  local waits="A new kernel is waiting: shim does not trust this machine's key yet, so the previous one stays the default."
  if is_strict; then
    ! is_waiting || echo "$waits"
    ! has_request || echo 'An enrolment is waiting for approval. On the host, run: ksbake enroll --domain NAME --restart'
  elif is_waiting; then
    cat <<EOF
$waits Either
  - on the host, run: ksbake enroll --domain NAME --restart
  - or reboot, choose "Enroll MOK" on the console within 10 seconds, and give the password from
    'sudo ksbake-boot status'. The new kernel then starts at the reboot after that.
EOF
  fi
}

loader_notices() {
  local shim stub
  [[ -f $own/shim$efi.efi && ! -d $own-new ]] || return 0
  if shim=$(packaged "shim$efi.efi" 2>/dev/null) && ! cmp -s "$shim" "$own/shim$efi.efi"; then
    echo "The installed shim package differs from the shim that boots; 'sudo ksbake-boot upgrade-loaders' tries it."
  fi
  stub=$(grep -aosP -m 1 'systemd-stub \K\d+' "$systemd_efi/linux$efi.efi.stub") || return 0
  if [[ $stub =~ ^[0-9]+$ ]] && ((stub >= 261)) && grep -aqP "$initrd_guid" "$own/grub$efi.efi"; then
    echo "The systemd-boot in use lets a loader entry add an unsigned initrd to a UKI. Run 'sudo ksbake-boot upgrade-loaders',"
    echo "reboot, and run 'sudo ksbake-boot retire'."
  fi
}

volume_notices() {
  if [[ -e $suspended ]]; then
    echo "Until the next boot of one of this machine's own UKIs, the TPM's key is not bound to the firmware's keys."
  elif [[ ! -e $bound_values ]]; then
    echo "The TPM does not unlock the disk yet, as 'sudo ksbake-boot encrypt' did not finish. Run it again."
  elif ! is_bound; then
    echo "The firmware's keys or shim have changed, so the TPM no longer unlocks the disk. If you made that change,"
    echo "run 'sudo ksbake-boot tpm-bind'. If not, someone may have tampered with this machine."
  fi
  if is_strict && ! is_build_key_revoked; then
    echo "The image's UKI, which starts any root file system, is not revoked yet; 'sudo ksbake-boot retire' does that."
  fi
  /usr/libexec/ksbake/guard >/dev/null 2>&1 ||
    echo 'A file system has left the encrypted volume, so the next boot will be refused. Move it back before you reboot.'
}

tell_admin() {
  local text
  text=$(notices)
  rm -f /run/motd.d/ksbake
  [[ -n $text ]] || return 0
  mkdir -p /run/motd.d
  echo "$text" >/run/motd.d/ksbake
  # During an import the notices are not printed, because the import takes the next steps itself.
  [[ -n ${IN_KSBAKE_IMPORT:-} ]] || echo "$text" >&2
}

describe_boot() {
  local entry
  for entry in $(entries); do
    printf '%-8s %s%s\n' "$(state_of "$entry")" "$entry" "$(is_running "$entry" && echo ' (running)')"
  done
  if [[ ! -e $certificate ]]; then
    echo "This machine has no key yet; its first new kernel makes one."
  elif is_trusted; then
    echo "shim trusts this machine's key, $certificate."
  elif is_strict; then
    echo "shim does not trust this machine's key, $certificate."
  else
    echo "shim does not trust this machine's key, $certificate. The password for MokManager is $(<"$password")."
  fi
  ! is_bound || echo "The TPM unlocks the disk for this machine's own UKIs."
}

status() {
  describe_boot
  notices
}
