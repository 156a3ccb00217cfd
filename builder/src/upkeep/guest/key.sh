# shellcheck shell=bash disable=SC2154 # A part of ksbake-boot.
# This machine's key, and shim's trust in it.

key=$state/key/key.pem
certificate=$state/key/cert.pem
password=$state/key/password
efi_variables=/sys/firmware/efi/efivars
shim_guid=605dab50-e046-4300-abb6-3dd810dd8b23

make_key() {
  [[ ! -e $state/key ]] || return 0
  local new
  new=$(mktemp -d "$state/.key-XXXXXX") &&
    openssl req -x509 -newkey rsa:2048 -nodes -sha256 -days 10950 -keyout "$new/key.pem" -out "$new/cert.pem" \
      -subj "/CN=ksbake machine key $(head -c 8 /etc/machine-id)" -addext extendedKeyUsage=codeSigning \
      -addext basicConstraints=critical,CA:FALSE 2>/dev/null &&
    openssl x509 -in "$new/cert.pem" -outform DER -out "$new/cert.der" &&
    # MokManager has an American keyboard, on which these letters lie where most layouts have them.
    head -c 512 /dev/urandom | tr -dc b-ln-pr-v | cut -c 1-8 >"$new/password" &&
    chmod 600 "$new"/* && sync "$new"/* && mv -T "$new" "$state/key" && return
  rm -rf "$new"
  say "cannot make this machine's key; is openssl installed?"
  return 1
}

# Signs the program $1 into $2.
sign() {
  make_key || return
  if command -v sbsign >/dev/null; then
    sbsign --key "$key" --cert "$certificate" --output "$2" "$1" >"$2.log" 2>&1 || { cat "$2.log" >&2 && false; }
  else
    # Enterprise Linux has no sbsign, and pesign takes keys only from an NSS database.
    # The long form of its -c is misspelt in some releases.
    local database=$2.nss
    mkdir -m 700 "$database" && certutil -N -d "$database" --empty-password &&
      openssl pkcs12 -export -name machine -inkey "$key" -in "$certificate" -passout pass: -out "$database/p12" &&
      pk12util -i "$database/p12" -d "$database" -W '' >/dev/null &&
      pesign --sign --certdir "$database" -c machine --in "$1" --out "$2" --force
  fi
}

in_hex() {
  od -An -v -tx1 "$1" 2>/dev/null | tr -d '\n'
}

# Whether shim's variable $1 holds the certificate.
is_listed() {
  local file=/sys/firmware/efi/mok-variables/$1
  [[ -e $file ]] || file=$efi_variables/$1-$shim_guid
  [[ -e $file && -e $certificate && $(in_hex "$file") == *"$(in_hex "$state/key/cert.der")"* ]]
}

is_trusted() {
  is_listed MokListRT && ! is_listed MokListXRT
}

# Whether the firmware would start what this machine signs. Under BIOS there is no telling.
may_boot() {
  [[ -d /sys/firmware/efi ]] || return
  is_trusted || [[ $(in_hex "$efi_variables/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c") == *' 00' ]]
}

# MokManager deletes a request when it reads it, so one whose prompt was missed is made again.
request() {
  make_key || return
  [[ -d /sys/firmware/efi ]] && ! is_trusted && ! is_listed MokNew || return 0
  cat "$password" "$password" | mokutil --import "$state/key/cert.der" >/dev/null || say 'mokutil cannot file the request'
  is_listed MokNew
}

withdraw_request() {
  ! is_listed MokNew || mokutil --revoke-import
}
