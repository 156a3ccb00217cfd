# shellcheck shell=bash disable=SC2154 # prelude.sh comes first.
# Runs the real program. Writing to a disk cannot change its size, so it must not change the stand-in's.
restore_size() {
  truncate --no-create --size $(($(</sys/block/vda/size) * 512)) /dev/vda
}

for argument; do
  if [[ $name == dd && $argument == of=* && ${argument#of=} -ef /dev/vda ]]; then
    set -- "$@" conv=notrunc
  fi
done
restore_size
PATH=${PATH//\/run\/ksbake-bin:/} "$name" "$@"
status=$?
restore_size
exit $status
