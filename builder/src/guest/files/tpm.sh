# shellcheck shell=bash disable=SC2034,SC2154 # A part of ksbake-boot.
# Controls when the TPM unlocks the root volume: only in the initrd of a UKI that this machine signed (PCR 11), and only
# while the firmware's and shim's keys are unchanged (PCRs 7 and 14).

pcr_key=$state/key/pcr.pem
pcr_public_key=$state/key/pcr.pub
# This key file opens a LUKS key slot. Changing the TPM's slot needs it, since the TPM unlocks nothing after the initrd.
volume_key=$state/key/volume
# This marker exists while the TPM's slot is bound to PCR 11 alone.
suspended=$state/tpm-suspended
bound_values=$state/tpm-bound

make_pcr_key() {
  [[ -e $pcr_key ]] || (umask 077 && key_text=$(openssl genrsa 2048) && replace "$pcr_key" <<<"$key_text") || return
  openssl pkey -in "$pcr_key" -pubout | replace "$pcr_public_key"
}

pcr_values() {
  cat /sys/class/tpm/tpm0/pcr-sha256/{7,14}
}

is_bound() {
  [[ ! -e $suspended && -e $bound_values && $(<"$bound_values") == "$(pcr_values 2>/dev/null)" ]]
}

# Replaces the TPM's key slot with one that is bound to the present values of the PCRs $1.
enrol_tpm() {
  local signature=/run/systemd/tpm2-pcr-signature.json device mapping said status=0
  find_volume || return
  # If systemd-cryptenroll found the signature, it would try it, and fail because the initrd has ended.
  [[ ! -e $signature ]] || mv "$signature" "$signature.hidden"
  said=$(systemd-cryptenroll --unlock-key-file="$volume_key" --wipe-slot=tpm2 --tpm2-device=auto --tpm2-pcrs="$1" \
    --tpm2-public-key="$pcr_public_key" --tpm2-public-key-pcrs=11 "$device" 2>&1) || { say "$said" && status=1; }
  [[ ! -e $signature.hidden ]] || mv "$signature.hidden" "$signature"
  return $status
}

# Unbinds the TPM's slot from PCRs 7 and 14. It runs before a change to either, as their new values are not yet known.
suspend_tpm() {
  is_encrypted || return 0
  touch "$this_boot/tpm-suspended"
  [[ -e $bound_values || ! -e $suspended ]] || return 0
  # Both marker files exist while the slot is being changed, so that an interrupted change is repeated.
  touch "$bound_values"
  replace "$suspended" </dev/null && enrol_tpm '' && rm -f "$bound_values"
}

# Whether PCRs 7 and 14 hold what later boots will have.
may_bind_tpm() {
  ! is_secure_boot_off && [[ $(</proc/cmdline) == *tpm2-device=auto* ]]
}

bind_tpm() {
  may_bind_tpm || { say "boot one of this machine's own UKIs under Secure Boot first" && return 1; }
  replace "$suspended" </dev/null && pcr_values | replace "$bound_values" && enrol_tpm 7+14 && rm "$suspended" && sync -f "$state" &&
    say "the TPM's key is bound to the firmware's keys"
}

# Binds the TPM's slot to PCRs 7 and 14 again, once the machine has rebooted after suspend_tpm.
settle_tpm() {
  [[ -e $suspended && ! -e $this_boot/tpm-suspended && -d /sys/firmware/efi ]] && may_bind_tpm && ! has_request || return 0
  bind_tpm
}
