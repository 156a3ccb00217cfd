# shellcheck shell=bash disable=SC2015,SC2154 # A part of ksbake-boot.
# Revokes what was once trusted: older UKIs, loaders and shims by their digests, and the image's key.

# This file has a line "DIGEST NAME" for each program that has been installed, the oldest first. NAME is a kernel
# release, "loader" or "shim".
history=$state/history
# This file lists the kernel releases that no longer get a UKI, one per line.
retired=$state/retired

# Prints the history line for the signed program $1, under the name $2.
history_line() {
  local digest
  digest=$(signed_digest "$1") && echo "$digest $2"
}

remember() {
  history_line "$@" >>"$history" && sync "$history"
}

# Prints the digest of the newest program that the history has under the name $1.
latest() {
  [[ ! -e $history ]] || awk -v name="$1" '$2 == name { digest = $1 } END { if (digest) print digest }' "$history"
}

is_retired() {
  grep -qsxF "$1" "$retired"
}

# Whether dbx holds the build key's certificate, which is the PK under strict variables.
is_build_key_revoked() {
  local platform_key
  platform_key=$(variable PK "$global_guid")
  [[ $(variable dbx "$database_guid") == *"${platform_key:88}"* ]]
}

retire() {
  is_strict || fail "without strict variables, the vendor's older kernels start whatever is revoked; see 'ksbake enroll --strict'"
  may_add_to_database || fail "the firmware does not take this machine's key; run 'ksbake-boot request', and approve it on the host"
  [[ ! -d $own-new ]] || fail 'new loaders are on trial; reboot first'
  local running_release entry is_newest=no release
  running_release=$(uname -r)
  for entry in $(entries); do
    if is_running "$entry" && [[ $(signed_digest "$ukis/$entry") == "$(latest "$running_release")" ]]; then
      is_newest=yes
    fi
  done
  [[ $is_newest == yes ]] ||
    fail 'the running UKI is not the last that this machine built for its kernel, so it would be revoked; boot that one first'
  sign_shipped_loader || exit
  for release in $(kernels); do
    if ! is_retired "$release" && ! printf '%s\n' "$running_release" "$release" | sort --version-sort --check=quiet; then
      echo "$release" >>"$retired"
    fi
  done
  revoke_all_but_latest
}

# Revokes the image's UKI without waiting for the machine's own to boot. This is for a new machine, which holds no data
# yet.
revoke_image() {
  may_add_to_database || return 0
  sign_shipped_loader && revoke_all_but_latest
}

# Revokes all that the build key has signed, and each program that a later one has replaced.
revoke_all_but_latest() {
  local name kept='' dbx digest lists='' entry
  for name in shim loader $(kernels); do
    is_retired "$name" || kept+=" $(latest "$name")"
  done
  dbx=$(variable dbx "$database_guid")
  while read -r digest name; do
    if [[ $kept != *$digest* && $dbx$lists != *$digest* ]]; then
      say "revoking an older $([[ $name =~ ^(shim|loader)$ ]] || echo 'UKI of ')$name"
      lists+=$(signature_list "$digest_type" "$digest")
    fi
  done <"$history"
  if ! is_build_key_revoked; then
    say 'revoking all that the key of the image has signed'
    lists+=$(variable PK "$global_guid")
  fi
  # systemd-boot would stop at a revoked UKI, so the files are deleted before dbx changes.
  for entry in $(entries); do
    digest=$(signed_digest "$ukis/$entry") && [[ $kept == *$digest* ]] || rm -rf "${ukis:?}/$entry"
  done
  write_rescue_entry && sync -f "$ukis" && add_to_database dbx "$lists"
}
