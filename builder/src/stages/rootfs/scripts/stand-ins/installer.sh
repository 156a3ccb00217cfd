# shellcheck shell=bash disable=SC2154 # prelude.sh comes first.
case $name in
  list-harddrives)
    echo "vda $(($(</sys/block/vda/size) / 2048))"
    record "listed the stand-in disk"
    ;;
  chvt) record "there are no consoles to switch between" ;;
  *) record "the stand-in disk is a file, with no device nodes to wait for" ;;
esac
