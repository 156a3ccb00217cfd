# shellcheck shell=bash disable=SC2154 # prelude.sh, the two architectures and the kernel's release come first.
# These programs go by the running kernel, which is the host's. A script means the architecture and kernel of the image.
real=$(PATH=/usr/sbin:/usr/bin:/sbin:/bin type -P "$name")
case $name in
  arch | uname)
    answer=$("$real" "$@") || exit
    [[ -z $release ]] || answer=${answer//"$(</proc/sys/kernel/osrelease)"/$release}
    echo "${answer//$host/$image}"
    ;;
  # A later -k overrides this one.
  modinfo) exec "$real" ${release:+-k "$release"} "$@" ;;
  depmod)
    [[ -z $release || " $*" =~ \ [0-9]+\.[0-9] ]] || set -- "$release" "$@"
    exec "$real" "$@"
    ;;
esac
