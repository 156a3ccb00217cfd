# shellcheck shell=bash disable=SC2154 # A part of ksbake-boot.
# Manages the UKIs in EFI/Linux. systemd-boot starts the newest one that has tries left, so a UKI's file name records
# its state:
#   TOKEN-RELEASE.efi               shipped with the image
#   TOKEN-RELEASE.local-N+0.efi     waiting for shim's trust
#   TOKEN-RELEASE.local-N+2.efi     on trial: systemd-boot counts the tries down, to +1-1 and +0-2
#   TOKEN-RELEASE.local-N.efi       has booted

ukis=$esp/EFI/Linux
tries=2

# Prints the file names of the UKIs, the newest first.
entries() {
  local file
  for file in "$ukis/$token"-*.efi; do
    file=${file##*/}
    # A name with other characters is not ours, and spaces or wildcards in it would expand to several words.
    [[ ! $file =~ ^[[:alnum:]._+~-]+$ ]] || echo "${file%.efi}"
  done | sort --version-sort --reverse | sed 's/$/.efi/'
}

state_of() {
  case ${1##*.local-} in
    "$1") echo good ;;
    *+0.efi) echo waiting ;;
    *+0-*) echo failed ;;
    *+*) echo trial ;;
    *) echo good ;;
  esac
}

release_of() {
  local name=${1#"$token"-}
  name=${name%.efi}
  echo "${name%.local-*}"
}

without_counter() {
  [[ $1 =~ ^(.*\.local-[0-9]+)\+ ]] && echo "${BASH_REMATCH[1]}.efi" || echo "$1"
}

is_running() {
  local variable=$efi_variables/LoaderEntrySelected-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f
  # The variable's file is not seekable. It starts with four bytes of attributes, of which one remains after tr.
  : "${running=$(tr -d '\0' 2>/dev/null <"$variable" | tail -c +2)}"
  local name
  name=$(without_counter "$1")
  [[ ${name,,} == "$(without_counter "${running,,}")" ]]
}

is_waiting() {
  local waiting=("$ukis"/*.local-*+0.efi)
  [[ ${#waiting[@]} -gt 0 ]]
}

# Prints the good entries, the newest first.
good_entries() {
  local entry
  for entry in $(entries); do
    [[ $(state_of "$entry") != good ]] || echo "$entry"
  done
}

# Whether removing the UKI $1 could leave the machine with nothing that is known to boot.
is_needed() {
  is_running "$1" || [[ $1 == "$(good_entries | sed -n 1p)" ]]
}

rename_entry() {
  mv -f "$ukis/$1" "$ukis/$2" && sync -f "$ukis"
}

# Marks the running UKI as good.
bless() {
  local entry
  for entry in $(entries); do
    if [[ $(state_of "$entry") != good ]] && is_running "$entry"; then
      rename_entry "$entry" "$(without_counter "$entry")"
    fi
  done
}

release_waiting() {
  local entry
  for entry in $(entries); do
    if [[ $(state_of "$entry") == waiting ]]; then
      rename_entry "$entry" "${entry%+0.efi}+$tries.efi"
      say "kernel $(release_of "$entry") can start from the next boot on"
    fi
  done
}

has_room_for() {
  (($(stat -f -c '%a * %S' "$ukis") >= $1))
}

# Makes room for a UKI of release $1, whose size is that of the files in the remaining arguments. If necessary, it
# removes older UKIs that are not needed.
make_room() {
  local entry bytes
  bytes=$(($(stat -c %s "${@:2}" | paste -sd +) + 2 * 1048576))
  mkdir -p "$ukis"
  for entry in $(entries | tac); do
    if ! has_room_for "$bytes" && ! is_needed "$entry" &&
      printf '%s\n' "$(release_of "$entry")" "$1" | sort --version-sort --check=quiet; then
      say "removing $entry, to make room"
      rm -f "$ukis/$entry"
    fi
  done
  has_room_for "$bytes" && return
  say "$esp is full: free $((bytes / 1048576)) MiB there, then run 'ksbake-boot update'"
  return 1
}

# Adds the file $2 as the newest UKI of release $1.
install_entry() {
  local number
  number=$(entries | sed -nE 's/.*\.local-0*([1-9][0-9]{0,8})[+.].*/\1/p' | sort -n | tail -n 1)
  replace "$ukis/$token-$1.local-$((number + 1))+0.efi" <"$2"
}

# Removes the UKIs of kernels that are no longer installed, and those that a newer UKI of the same kernel supersedes.
tidy_entries() {
  local entry release file
  local -A newest=() good=()
  for entry in $(entries); do
    release=$(release_of "$entry")
    if is_needed "$entry"; then
      :
    elif [[ ! -e /boot/vmlinuz-$release ]]; then
      rm -f "$ukis/$entry"
    elif [[ $entry == *.local-* && (-n ${good[$release]:-} || (-n ${newest[$release]:-} && $(state_of "$entry") != good)) ]]; then
      rm -f "$ukis/$entry"
    fi
    newest[$release]=$entry
    [[ $(state_of "$entry") != good ]] || good[$release]=$entry
  done
  for file in "$state"/built/*; do
    [[ -e /boot/vmlinuz-${file##*/} ]] || rm -f "$file"
  done
}

# Adds a rescue entry for the newest good UKI to the boot menu. Our initrd recognises the entry by its file name.
write_rescue_entry() {
  local file=$esp/loader/entries/ksbake-rescue.conf uki text
  [[ $owns_disk == yes ]] || return 0
  uki=$(good_entries | sed -n 1p)
  [[ -n $uki ]] || { rm -f "$file" && return; }
  text=$'title Rescue\nefi /EFI/Linux/'$uki
  [[ -f $file && $(<"$file") == "$text" ]] || { mkdir -p "${file%/*}" && replace "$file" <<<"$text"; }
}

# Refuses the removal of kernel release $1 if no other kernel is known to boot, because the UKI of $1 would then start
# without its modules.
may_remove() {
  local entry
  [[ -d /sys/firmware/efi && $owns_disk == yes ]] || return 0
  for entry in $(good_entries); do
    [[ $(release_of "$entry") == "$1" || ! -e /boot/vmlinuz-$(release_of "$entry") ]] || return 0
  done
  say "kernel $1 is the only one that is known to boot; boot another before you remove it (see 'ksbake-boot status')"
  return 1
}
