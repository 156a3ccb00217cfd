# shellcheck shell=bash disable=SC2034 # The scripts beside this one use the variables.
# What the scripts in this folder share. They source it from the top of the repository.

target=${CARGO_TARGET_DIR:-$PWD/target}
python_tools=$target/python-tools
PATH=$PATH:/usr/sbin:/sbin

fail() {
  echo "${0##*/}: $1" >&2
  exit "${2:-1}"
}

usage() {
  fail "usage: $1" 2
}

as_root() {
  if [[ $EUID == 0 ]]; then "$@"; else sudo "$@"; fi
}

apt_install() {
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "$@"
}

# Prints a field of the host's os-release.
host_says() (
  # shellcheck disable=SC1091
  . /etc/os-release
  echo "${!1:-}"
)

case " $(host_says ID) $(host_says ID_LIKE) " in
  *' debian '*) host_family=debian ;;
  *' fedora '*) host_family=fedora ;;
  *) fail 'these scripts know apt and dnf hosts; elsewhere, "cargo run -- doctor" says what to install' ;;
esac

# Installs these packages, unless the host has them all.
install_missing() {
  if [[ $host_family == fedora ]]; then
    rpm -q --quiet --whatprovides "$@" || as_root dnf install -y "$@"
  elif [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$@" 2>/dev/null | grep -cx installed) -lt $# ]]; then
    as_root apt-get update -q
    apt_install "$@"
  fi
}

# Installs what is missing, and sets `ksbake` to a fresh release build.
build_ksbake() {
  ci/setup
  cargo build --release --locked --package ksbake
  ksbake=$target/release/ksbake
}
