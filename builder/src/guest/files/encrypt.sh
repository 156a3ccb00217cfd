# shellcheck shell=bash disable=SC2015,SC2154 # A part of ksbake-boot.
# Replaces the volume key that all copies of an image share, and ties this machine's UKIs to the new one.
# Each step can be interrupted. Running the same command again resumes from that step.

# The guard checks the root file system against these settings. They are in each UKI, so they hold no secret.
volume_settings=/etc/ksbake/volume.conf
# The guard recognises the root file system by this secret. Reading it requires the volume key.
root_token=/etc/ksbake/root-token
# This marker exists from the removal of the old passphrase until the end of the re-encryption.
reencrypting=$state/reencrypting
# This marker exists from the end of the re-encryption until the volume's free space has been trimmed.
untrimmed=$state/untrimmed
# This folder is in memory. It holds the passphrases that programs read from files.
secrets=$this_boot/secrets
# Key slots of random keys need no slow key derivation.
quick_pbkdf=(--pbkdf pbkdf2 --pbkdf-force-iterations 1000)

is_encrypted() {
  [[ -e $volume_settings ]]
}

require_encrypted() {
  is_encrypted || fail "the TPM does not unlock this machine; 'ksbake-boot encrypt' sets that up"
}

# Prints the block devices of the type $2 that underlie the device $1.
devices_below() {
  lsblk --inverse --list --noheadings --paths --output TYPE,NAME "$1" | awk -v type="$2" '$1 == type && !seen[$2]++ { print $2 }'
}

root_device() {
  findmnt --noheadings --nofsroot --output SOURCE /
}

# Sets $device to the LUKS partition of the root file system, and $mapping to its unlocked device.
find_volume() {
  device=$(devices_below "$(root_device)" part)
  mapping=$(devices_below "$(root_device)" crypt | sed -n 1p)
  [[ -n $mapping && -b $device ]] && cryptsetup isLuks --type luks2 "$device" && return
  say 'the root file system must lie inside one LUKS2 partition, as in the kickstarts debian-server-encrypted and fedora-server-encrypted'
  return 1
}

require_encryptable() {
  local program source target
  [[ -d /sys/firmware/efi ]] && ! is_secure_boot_off || fail 'this needs a boot under Secure Boot'
  [[ -e /sys/class/tpm/tpm0/pcr-sha256/7 ]] || fail 'this needs a TPM 2.0 with SHA-256; add one to the VM'
  for program in cryptsetup systemd-cryptenroll tpm2_pcrread dracut ukify /usr/lib/systemd/systemd-measure; do
    PATH=$PATH:/usr/lib/systemd command -v "$program" >/dev/null || fail "this needs ${program##*/}; install its package"
  done
  find_volume || exit
  [[ $(grep -cE '^\s*[^#[:space:]]' /etc/crypttab) == 1 ]] ||
    fail '/etc/crypttab names another volume, which would keep the shared key; the image must have only one'
  while read -r source target; do
    [[ $source != /dev/* || $target == /boot || $target == "$esp" || $(devices_below "$source" part) == "$device" ]] ||
      fail "$source ($target in /etc/fstab) is outside the encrypted volume, so anyone could change it"
  done < <(findmnt --fstab --evaluate --noheadings --raw --output SOURCE,TARGET)
}

warn_of_other_ways_in() {
  is_strict || say "warning: without strict variables, the vendor's kernel starts with anyone's initrd; that gets no key, but can ask for one"
  [[ ! -e $state/key || ! $state/key -ot $this_boot/checked ]] ||
    say "warning: this machine's signing key is from an earlier boot, so whoever has read the disk since then has it"
  ! systemctl --quiet is-enabled initial-setup.service 2>/dev/null ||
    say 'warning: initial-setup lets anyone at the console make an account; complete it'
  [[ ! -e $state/account ]] || ! /usr/libexec/ksbake/account is-needed ||
    say 'warning: nobody can log in yet, so anyone at the console can make an account; do that first'
}

# Replaces every passphrase with a new recovery key, which goes to standard output and to the file $1.
replace_passphrases() {
  local old_slots recovery
  old_slots=$(systemd-cryptenroll "$device" | awk 'NR > 1 { print $1 }' | paste -sd ,)
  recovery=$(systemd-cryptenroll --unlock-key-file="$1" --recovery-key "$device" 2>"$secrets/log") || fail "$(<"$secrets/log")"
  say 'this recovery key replaces the passphrase, and is not shown again'
  echo "$recovery"
  [[ ! -t 0 ]] || read -rp 'Press Enter once you have saved it. '
  printf %s "$recovery" >"$1"
  systemd-cryptenroll --wipe-slot="$old_slots" "$device" 2>"$secrets/log" || fail "$(<"$secrets/log")"
}

replace_volume_key() {
  local passphrase file=$secrets/passphrase asked_for='passphrase'
  [[ ! -e $reencrypting ]] || asked_for='recovery key'
  IFS= read -rsp "The volume's $asked_for: " passphrase || true
  [[ ! -t 0 ]] || echo >&2
  rm -rf "$secrets" && mkdir -m 700 "$secrets"
  printf %s "$passphrase" >"$file"
  cryptsetup open --test-passphrase --disable-external-tokens --key-file "$file" "$device" || fail "that $asked_for does not open $device"
  # The old passphrase is removed first. Otherwise a key slot would hold the new volume key under the passphrase that
  # everyone knows.
  [[ -e $reencrypting ]] || { replace_passphrases "$file" && replace "$reencrypting" </dev/null; } || exit
  say "re-encrypting $device"
  cryptsetup reencrypt --progress-frequency 20 --key-file "$file" "${quick_pbkdf[@]}" \
    --active-name "${mapping##*/}" "$device" </dev/null >&2
  cryptsetup refresh --allow-discards --persistent --key-file "$file" "${mapping##*/}"
  make_key
  head -c 32 /dev/urandom >"$secrets/new"
  cryptsetup luksAddKey --batch-mode --key-file "$file" "${quick_pbkdf[@]}" "$device" "$secrets/new"
  (umask 077 && replace "$volume_key" <"$secrets/new")
  mv "$reencrypting" "$untrimmed"
}

# Returns unused blocks to the host, since re-encryption has written every block. This runs at the next boot, because
# logical volumes that were already open do not pass discards on.
trim_volume() {
  [[ -e $untrimmed ]] && fstrim / 2>/dev/null || return 0
  fstrim --all && rm "$untrimmed"
}

# Keeps links and device files that someone puts into /boot from leading into the root file system.
restrict_boot_mount() {
  local options=nosuid,nodev,noexec,nosymfollow
  if mountpoint -q /boot && ! grep -q "$options" /etc/fstab; then
    mount -o "remount,$options" /boot
    sed -E "s%^([^#[:space:]]\S*\s+/boot\s+\S+\s+\S+)%\1,$options%" /etc/fstab | replace /etc/fstab
  fi
}

# Writes the guard's settings, which list the file systems that the volume holds now.
describe_volume() {
  [[ -e $root_token ]] || return 0
  local device mapping settings
  find_volume || return
  settings=$(
    echo 'volume_format=1'
    echo "token_digest=$(sha256sum <"$root_token" | cut -c 1-64)"
    echo "cipher=$(dmsetup table "${mapping##*/}" | awk 'NR == 1 { print $4 }')"
    echo "inner_uuids='$(lsblk --noheadings --raw --output UUID "$mapping" | grep -xE '[[:alnum:]-]+' | sort | xargs)'"
  )
  [[ -e $volume_settings && $(<"$volume_settings") == "$settings" ]] || replace "$volume_settings" <<<"$settings"
}

# Prints the kernel arguments that a UKI needs for the volume, one a line.
volume_arguments() {
  is_encrypted || return 0
  # If the TPM refuses and nobody types the recovery key, the machine resets, and so falls back to the previous UKI.
  echo 'rd.luks.options=discard,timeout=300,tpm2-device=auto,tpm2-signature=/.extra/tpm2-pcr-signature.json'
  # Otherwise systemd would mount, or swap to, a plain partition that someone has added.
  echo 'systemd.gpt_auto=0'
}

encrypt() {
  local device mapping
  ! is_bound || fail 'this machine has a volume key of its own already'
  require_encryptable
  warn_of_other_ways_in
  [[ -e $volume_key ]] || replace_volume_key
  restrict_boot_mount
  # cloud-init runs what it finds on any volume labelled cidata. If it is still at work, ksbake-cloud-init.service does this.
  [[ ! -d /etc/cloud || -e $state/cloud-init ]] || replace /etc/cloud/cloud-init.disabled </dev/null
  make_pcr_key
  [[ -e $root_token ]] || (umask 077 && head -c 32 /dev/urandom | replace "$root_token")
  update
  suspend_tpm
  say 'the volume has a key of its own; reboot to have the TPM unlock it'
}
