# shellcheck shell=bash disable=SC2154 # prelude.sh comes first.
# Stands in for the programs that build an initrd, as ksbake builds it once, after the scripts. The modules, drivers and
# files that a dracut call asks for are written to dracut's configuration.
split_options "$@"
set -- "${words[@]}"
effect="the initrd is built once, after the scripts"
while [[ $name == dracut && $# -gt 0 ]]; do
  case $1 in
    -a | --add) key=add_dracutmodules ;;
    --force-add) key=force_add_dracutmodules ;;
    -o | --omit) key=omit_dracutmodules ;;
    -d | --drivers | --add-drivers) key=add_drivers ;;
    --force-drivers) key=force_drivers ;;
    --omit-drivers) key=omit_drivers ;;
    --filesystems) key=add_drivers ;;
    -I | --install) key=install_items ;;
    --install-optional) key=install_optional_items ;;
    -i | --include | -m | --modules | --kernel-cmdline)
      echo "dracut: ksbake cannot carry $1 over to the image's initrd; use a file in /etc/dracut.conf.d" >&2
      exit 1
      ;;
    *) key= ;;
  esac
  shift
  if [[ -n $key ]]; then
    mkdir -p /etc/dracut.conf.d
    value=" $1 "
    echo "$key+=${value@Q}" >>/etc/dracut.conf.d/90-kickstart.conf
    effect="its options are in /etc/dracut.conf.d/90-kickstart.conf, and the initrd is built after the scripts"
    shift
  fi
done
record "$effect"
