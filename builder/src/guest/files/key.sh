# shellcheck shell=bash disable=SC2154 # A part of ksbake-boot.
# Manages this machine's signing key and its enrolment in shim.

key=$state/key/key.pem
certificate=$state/key/cert.pem
password=$state/key/password

# Creates the key's folder atomically. The command $1 writes key.pem and cert.pem into the folder that it is given.
install_key() {
  local new
  new=$(mktemp -d "$state/.key-XXXXXX") && "$1" "$new" &&
    openssl x509 -in "$new/cert.pem" -outform DER -out "$new/cert.der" &&
    # MokManager assumes a US keyboard, so the password uses letters that are in the same place on most layouts.
    head -c 512 /dev/urandom | tr -dc b-ln-pr-v | cut -c 1-8 >"$new/password" &&
    chmod 600 "$new"/* && sync "$new"/* && mv -T "$new" "$state/key" && sync -f "$state" && return
  rm -rf "$new"
  say "cannot make this machine's key; is openssl installed?"
  return 1
}

generate_key() {
  openssl req -x509 -newkey rsa:2048 -nodes -sha256 -days 10950 -keyout "$1/key.pem" -out "$1/cert.pem" \
    -subj "/CN=ksbake machine key $(head -c 8 /etc/machine-id)" -addext extendedKeyUsage=codeSigning \
    -addext basicConstraints=critical,CA:FALSE 2>/dev/null
}

make_key() {
  [[ -e $state/key ]] || install_key generate_key
}

read_key() {
  local name line
  for name in key cert; do
    read -r line && printf %s "$line" | base64 -d >"$1/$name.pem" || return
  done
}

# Installs the key that the host has enrolled. Standard input holds the key and its certificate as two lines of Base64.
take_key() {
  [[ ! -e $state/key ]] || fail 'this machine has a key already'
  install_key read_key
}

# Signs the program $1, and writes the result to $2.
sign() {
  make_key || return
  if command -v sbsign >/dev/null; then
    sbsign --key "$key" --cert "$certificate" --output "$2" "$1" >"$2.log" 2>&1 || { cat "$2.log" >&2 && false; }
  else
    # Enterprise Linux has no sbsign, and pesign takes keys only from an NSS database.
    # pesign's -c is used because the long form of that option is misspelt in some releases.
    local database=$2.nss
    mkdir -m 700 "$database" && certutil -N -d "$database" --empty-password &&
      openssl pkcs12 -export -name machine -inkey "$key" -in "$certificate" -passout pass: -out "$database/p12" &&
      pk12util -i "$database/p12" -d "$database" -W '' >/dev/null &&
      pesign --sign --certdir "$database" -c machine --in "$1" --out "$2" --force
  fi
}

certificate_in_hex() {
  to_hex "$state/key/cert.der"
}

# Whether shim's variable $1 holds this machine's certificate, or else that in the DER file $2.
is_listed() {
  local file=/sys/firmware/efi/mok-variables/$1 wanted=${2:-$state/key/cert.der}
  [[ -e $file ]] || file=$efi_variables/$1-$shim_guid
  [[ -e $file && -s $wanted && $(to_hex "$file") == *"$(to_hex "$wanted")"* ]]
}

is_trusted() {
  is_listed MokListRT && ! is_listed MokListXRT
}

# Whether the firmware would start what this machine signs. Under BIOS that is unknown, so the answer is no.
may_boot() {
  [[ -d /sys/firmware/efi ]] || return
  is_trusted || is_secure_boot_off
}

# Requests enrolment of this machine's key. MokManager deletes a request when it reads it, so the request is made again
# if its prompt was missed.
request() {
  make_key || return
  [[ -d /sys/firmware/efi ]] || return 0
  if is_strict; then
    # MokManager is revoked, and shim does not boot while a request for it is pending. The host reads this variable
    # instead.
    { is_trusted && may_add_to_database; } ||
      write_variable KeyRequest "$ksbake_guid" "07000000$(signature_list "$certificate_type" "$(certificate_in_hex)")"
  elif ! is_trusted && ! is_listed MokNew; then
    cat "$password" "$password" | mokutil --import "$state/key/cert.der" >/dev/null || say 'mokutil cannot file the request'
    is_listed MokNew
  fi
}

has_request() {
  [[ -n $(variable MokNew "$shim_guid")$(variable KeyRequest "$ksbake_guid")$(variable MokRequest "$ksbake_guid") ]]
}

# Under strict variables, a MokManager request from another program would stop the next boot. This moves enrolment
# requests to a variable that the host reads, and drops the other requests.
hide_requests_from_shim() {
  local name enrolments
  is_strict || return 0
  enrolments=$(variable MokNew "$shim_guid")
  [[ -z $enrolments ]] ||
    write_variable MokRequest "$ksbake_guid" "07000000$(variable MokRequest "$ksbake_guid")$enrolments" || return
  for name in MokDel MokXNew MokXDel MokSB MokPW MokDB MokListTrustedNew; do
    [[ -e $efi_variables/$name-$shim_guid ]] || continue
    say "dropping the request $name, as MokManager does not start under strict variables"
    remove_variable "$name" "$shim_guid" || return
  done
  for name in MokNew MokAuth MokDelAuth MokXAuth MokXDelAuth; do
    remove_variable "$name" "$shim_guid" || return
  done
}

withdraw_request() {
  remove_variable KeyRequest "$ksbake_guid"
  ! is_listed MokNew || mokutil --revoke-import
}
