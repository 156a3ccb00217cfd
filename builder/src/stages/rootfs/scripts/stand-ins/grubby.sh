# shellcheck shell=bash disable=SC2154 # prelude.sh comes first.
# Stands in for grubby. It writes kernel arguments to /etc/kernel/cmdline, from which the UKI takes them.
set -f
split_options "$@"
set -- "${words[@]}"
kernel=$(set +f && printf '%s\n' /boot/vmlinuz-* | sort -V | tail -n 1)

# Prints each argument of a command line on a line of its own. As in the kernel, double quotes protect spaces.
split_arguments() {
  grep -oE '([^[:space:]"]|"[^"]*")+' <<<"$1" || true
}

# Removes arguments that equal $1, or that have it as their key.
remove() {
  local kept=() argument
  for argument in "${line[@]}"; do
    [[ $argument == "$1" || ${argument%%=*} == "$1" ]] || kept+=("$argument")
  done
  line=("${kept[@]}")
}

mapfile -t line < <(split_arguments "$(</etc/kernel/cmdline)")
added=() removed=()
while [[ $# -gt 0 ]]; do
  case $1 in
    -a | --args) mapfile -t -O "${#added[@]}" added < <(split_arguments "$2") ;;
    -r | --remove-args) mapfile -t -O "${#removed[@]}" removed < <(split_arguments "$2") ;;
    --default-kernel) echo "$kernel" ;;
    --default-index) echo 0 ;;
    --info) printf 'index=0\nkernel="%s"\nargs="%s"\n' "$kernel" "${line[*]}" ;;
    --add-kernel | --remove-kernel)
      echo "grubby: the image boots its newest kernel alone, so ksbake cannot honour $1" >&2
      exit 1
      ;;
  esac
  shift
done

# As with the real grubby, a new argument replaces all old ones that have the same key.
for argument in "${removed[@]}" "${added[@]%%=*}"; do
  remove "$argument"
done
line+=("${added[@]}")
printf '%s\n' "${line[*]}" >/etc/kernel/cmdline
record "kernel arguments go into the UKI, which boots the newest kernel"
