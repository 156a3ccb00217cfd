# shellcheck shell=bash disable=SC2119,SC2120 # A part of ksbake-boot.
# Reads EFI programs. A shell variable cannot hold every byte, so binary data is passed around in hexadecimal.

to_hex() {
  od -An -v -tx1 "$@" 2>/dev/null | tr -d ' \n'
}

from_hex() {
  printf %b "$(sed -E 's/../\\x&/g' <<<"$1")"
}

# Prints $3 bytes from offset $2 of the file $1.
bytes_at() {
  dd if="$1" iflag=skip_bytes,count_bytes bs=64K skip="$2" count="$3" status=none
}

# Prints the little-endian number of $3 bytes at offset $2 of the file $1, or 0 beyond its end.
number_at() {
  echo $(($(od -An -tu"$3" -j"$2" -N"$3" "$1" 2>/dev/null) + 0))
}

# Prints the section $2 of the program $1.
section() {
  local header table long_names index entry name
  header=$(number_at "$1" 60 4)
  table=$((header + 24 + $(number_at "$1" $((header + 20)) 2)))
  long_names=$(($(number_at "$1" $((header + 12)) 4) + 18 * $(number_at "$1" $((header + 16)) 4)))
  for ((index = $(number_at "$1" $((header + 6)) 1) - 1; index >= 0; index--)); do
    entry=$((table + 40 * index))
    name=$(bytes_at "$1" $entry 8 | tr -d '\0')
    if [[ $name =~ ^/([1-9][0-9]*)$ ]]; then
      name=$(bytes_at "$1" $((long_names + BASH_REMATCH[1])) 32 | tr '\0' '\n' | sed -n 1p)
    fi
    if [[ $name == "$2" ]]; then
      bytes_at "$1" "$(number_at "$1" $((entry + 20)) 4)" "$(number_at "$1" $((entry + 8)) 4)"
      return
    fi
  done
}

# Prints the digest by which db and dbx identify the signed program $1. The digest is read from its signature.
signed_digest() {
  local signature sha256_then_digest=060960864801650304020105000420
  signature=$(number_at "$1" $(($(number_at "$1" 60 4) + 168)) 4)
  [[ $(bytes_at "$1" "$signature" 256 | to_hex) =~ $sha256_then_digest(.{64}) ]] && echo "${BASH_REMATCH[1]}"
}

# Whether the SBAT level that the shim $1 sets revokes any of the programs in the remaining arguments.
revokes() {
  local level program
  level=$(section "$1" .sbatlevel | tail -c +13 | sed -zn 1p | tr -d '\0')
  for program in "${@:2}"; do
    section "$program" .sbat | tr -d '\0' |
      awk -F , 'NR == FNR { least[$1] = $2; next } $2 + 0 < least[$1] + 0 { found = 1 } END { exit !found }' <(echo "$level") - &&
      return
  done
  return 1
}

# Prints each vendor certificate that is built into the shim $1, one per line.
vendor_certificates() {
  local table lists size
  table=$(section "$1" .vendor_cert | to_hex)
  [[ -n $table ]] || return
  lists=${table:2 * $(little_endian "${table:16:8}"):2 * $(little_endian "${table:0:8}")}
  [[ $lists != 3082* ]] || { echo "$lists" && return; }
  while [[ -n $lists ]]; do
    size=$(little_endian "${lists:32:8}")
    ((size > 44)) || return
    echo "${lists:88:2 * size - 88}"
    lists=${lists:2 * size}
  done
}

little_endian() {
  echo $((16#${1:6:2}${1:4:2}${1:2:2}${1:0:2}))
}
