# shellcheck shell=bash disable=SC2154 # A part of ksbake-boot.
# Maintains the kernel command line. It is stored in /etc/kernel/cmdline, and follows edits to GRUB's defaults.

grub_defaults=/etc/default/grub
# This file lists the arguments that GRUB's defaults had at the last update, one per line.
seen_in_grub=$state/grub-arguments

# Splits standard input into arguments, one per line. As in the kernel, a space inside double quotes does not split.
split_arguments() {
  grep -oE '([^[:space:]"]|"[^"]*")+' || true
}

arguments() {
  sed '/^#/d' /etc/kernel/cmdline | split_arguments
}

change_cmdline() {
  [[ $# -gt 1 && $1 =~ ^(add|remove)$ ]] || { usage >&2 && exit 2; }
  local line argument old kept
  follow_grub_defaults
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
}

grub_arguments() {
  sh /usr/libexec/ksbake/grub-arguments 2>/dev/null | split_arguments
  return "${PIPESTATUS[0]}"
}

# Applies to the command line what has been added to or removed from GRUB's defaults since the last update.
follow_grub_defaults() {
  local now removed added
  now=$(grub_arguments) || { say "cannot read $grub_defaults, so its changes are left out" && return 1; }
  if [[ -e $seen_in_grub && $(<"$seen_in_grub") != "$now" ]]; then
    # The arguments that locate the root file system are never removed.
    removed=$(grep -vxFf <(echo "$now") "$seen_in_grub" | grep -vE '^(root|rootflags|rd\.lvm\.lv|rd\.luks\.uuid)=' || true)
    added=$(grep -vxFf <(cat "$seen_in_grub" && arguments) <<<"$now" || true)
    { arguments | grep -vxFf <(echo "$removed") && echo -n "${added:+$added$'\n'}"; } | paste -sd ' ' |
      replace /etc/kernel/cmdline || return
  fi
  write_grub_defaults && grub_arguments | replace "$seen_in_grub"
}

# Copies the command line into GRUB's defaults. Fedora's grub2-mkconfig rewrites /etc/kernel/cmdline from the defaults
# whenever they are the newer file, so an edit to any other setting there would otherwise undo a change.
write_grub_defaults() {
  local value text
  [[ $grub_config == /boot/grub2/* && -e $grub_defaults && /etc/kernel/cmdline -nt $grub_defaults ]] || return 0
  # grub2-mkconfig adds ro and root= itself.
  value=$(arguments | sed -E '/^(ro$|root=)/d; s/[\\"$`]/\\&/g' | paste -sd ' ')
  text=$(sed '/^GRUB_CMDLINE_LINUX\(_DEFAULT\)\?=/d' "$grub_defaults")
  printf '%s\nGRUB_CMDLINE_LINUX="%s"\nGRUB_CMDLINE_LINUX_DEFAULT=""\n' "$text" "$value" | replace "$grub_defaults" &&
    touch --reference=/etc/kernel/cmdline "$grub_defaults"
}
