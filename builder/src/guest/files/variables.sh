# shellcheck shell=bash disable=SC2034,SC2154 # A part of ksbake-boot.
# Reads and writes the firmware's variables (UEFI 2.10, 8.2 and 32). Under strict variables, this machine's key is in
# KEK, which lets it add to db and dbx.

efi_variables=/sys/firmware/efi/efivars
global_guid=8be4df61-93ca-11d2-aa0d-00e098032b8c
database_guid=d719b2cb-3d3a-4596-a3bc-dad00e67656f
shim_guid=605dab50-e046-4300-abb6-3dd810dd8b23
# The variables of this vendor GUID hold the requests that only the host can approve.
ksbake_guid=5f1a8c0e-7b3d-4e62-9a47-c2d90b6e3f18
certificate_type=a5c059a1-94e4-4aa7-87b5-ab155c2bf072
digest_type=c1c41626-504c-4092-aca9-41f936934328
pkcs7_type=4aafd29d-68df-49ee-8aa9-347d375665a7

guid_in_hex() {
  sed -E 's/(..)(..)(..)(..)-(..)(..)-(..)(..)-(....)-/\4\3\2\1\6\5\8\7\9/' <<<"$1"
}

# Prints the number $1 as four bytes.
number_in_hex() {
  printf %08x "$1" | sed -E 's/(..)(..)(..)(..)/\4\3\2\1/'
}

# Prints the value of the variable $1 of the vendor $2, without its attributes.
variable() {
  local contents
  contents=$(to_hex "$efi_variables/$1-$2") || true
  echo "${contents:8}"
}

# Writes $3, the attributes followed by the value, to the variable $1 of the vendor $2. That must be one system call.
write_variable() {
  local file=$efi_variables/$1-$2
  { [[ ! -e $file ]] || chattr -i "$file"; } && from_hex "$3" | dd of="$file" iflag=fullblock bs=1M conv=notrunc status=none
}

remove_variable() {
  local file=$efi_variables/$1-$2
  [[ ! -e $file ]] || { chattr -i "$file" && rm "$file"; }
}

# Prints a signature list of the type $1 with the one entry $2.
signature_list() {
  local size=$((16 + ${#2} / 2))
  echo "$(guid_in_hex "$1")$(number_in_hex $((28 + size)))00000000$(number_in_hex $size)$(guid_in_hex $shim_guid)$2"
}

is_secure_boot_off() {
  [[ $(variable SecureBoot $global_guid) == 00 ]]
}

# Whether db admits programs by their digests alone, as `ksbake enroll --strict` leaves it.
is_strict() {
  local db
  db=$(variable db $database_guid)
  [[ -n $db && $db != *"$(guid_in_hex $certificate_type)"* ]]
}

may_add_to_database() {
  is_strict && [[ -e $certificate && $(variable KEK $global_guid) == *"$(certificate_in_hex)"* ]]
}

# Appends the signature lists $2 to $1, which is db or dbx. That changes PCR 7.
add_to_database() {
  local attributes=67000000 name time signature
  [[ -n $2 ]] || return 0
  suspend_tpm || return
  name=$(printf %s "$1" | to_hex | sed 's/../&00/g')
  # The firmware does not compare the timestamps of appending updates, so this one is fixed at the start of 2026.
  time=ea070101000000000000000000000000
  # The firmware wants the SignedData alone, without the 19 bytes of ContentInfo around it.
  signature=$(from_hex "$name$(guid_in_hex $database_guid)$attributes$time$2" |
    openssl smime -sign -binary -noattr -md sha256 -signer "$certificate" -inkey "$key" -outform DER | tail -c +20 | to_hex) &&
    write_variable "$1" $database_guid \
      "$attributes$time$(number_in_hex $((24 + ${#signature} / 2)))0002f10e$(guid_in_hex $pkcs7_type)$signature$2" && return
  say "the firmware refuses the change to $1"
  return 1
}
