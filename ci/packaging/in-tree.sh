#!/usr/bin/env bash
# Runs as root in a fresh Debian tree, and makes each kind of package that the arguments name. The deb is built with
# only its Build-Depends installed, which proves that they are complete.
set -euo pipefail
cd /build
export DEBIAN_FRONTEND=noninteractive

apt_get() {
  apt-get -qqy --no-install-recommends -o Dpkg::Use-Pty=false "$@" >/dev/null
}

# Runs a command as an ordinary user, with no network and none of the host's environment.
offline() {
  unshare --net setpriv --reuid=builder --regid=builder --clear-groups \
    env -i HOME=/build LANG=C.UTF-8 PATH=/usr/bin:/build/python/bin PYTHONPATH=/build/python \
    CARGO_TARGET_DIR=/build/target "$@"
}

useradd --home-dir /build --no-create-home builder
chown -R builder: .
for kind; do
  case $kind in
    deb)
      apt_get build-dep ./ksbake-*/
      (cd ksbake-*/ && offline dpkg-buildpackage --no-sign)
      apt_get install lintian
      offline lintian --version
      offline lintian --display-info --show-overrides --fail-on error,warning ./*.changes
      offline target/release/ksbake generate --boot-package out
      cp ksbake*.{deb,dsc,tar.xz,buildinfo,changes} out
      ;;
    rpm)
      apt_get install hunspell-en-us python3-enchant rpm rpmlint
      cp packaging/rpm/macros.debian /usr/lib/rpm/macros.d
      rpmdb --initdb
      # rpm does not know what dpkg has installed, and the deb's build has run the tests.
      offline packaging/rpm.sh --nodeps --without check --define 'debug_package %{nil}'
      ;;
  esac
done
