# shellcheck shell=bash disable=SC2154 # prelude.sh comes first.
# Runs the real program, and then restores the size of the stand-in disk, as writing to a real disk cannot change its
# size.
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
