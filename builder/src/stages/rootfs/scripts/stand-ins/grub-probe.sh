# shellcheck shell=bash disable=SC2154 # prelude.sh comes first.
# Answers questions about the disk from the image's fstab.
split_options "$@"
set -- "${words[@]}"
target=fs path=/
while [[ $# -gt 0 ]]; do
  case $1 in
    -t | --target) target=$2 && shift ;;
    /*) path=$1 ;;
  esac
  shift
done

longest=
while read -r source mount type _; do
  if [[ $source != \#* && $mount == /* && $path/ == "${mount%/}"/* && ${#mount} -gt ${#longest} ]]; then
    longest=$mount device=$source file_system=$type
  fi
done </etc/fstab

case $target in
  disk) echo /dev/sda ;;
  partmap) echo gpt ;;
  device) echo "${device/#UUID=//dev/disk/by-uuid/}" ;;
  fs_uuid) echo "${device#UUID=}" ;;
  fs) sed 's/^ext[34]$/ext2/; s/^vfat$/fat/' <<<"$file_system" ;;
  *)
    echo "$name: there is no disk yet, so ksbake cannot answer --target=$target" >&2
    exit 1
    ;;
esac
record "answered from the planned layout"
