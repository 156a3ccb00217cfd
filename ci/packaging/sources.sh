#!/usr/bin/env bash
# Fills the new folder $1 with all that the offline builds need: the tarballs of the source and of the vendored crates,
# the spec, the unpacked source with its debian folder, and these scripts. It runs at the top of the repository.
set -euo pipefail
build=$1 packaging=$PWD/ci/packaging

id=$(cargo pkgid --locked --package ksbake)
version=${id##*[@#]}
# In dpkg and rpm, it is a tilde that makes a pre-release sort before the release.
version=${version/-/\~}
rust=$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' Cargo.toml)
epoch=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct)}
packager=${PACKAGER:-$(git log -1 --format='%an <%ae>')}
source=$build/ksbake-$version

pack() {
  tar --create --sort=name --mtime="@$epoch" --owner=0 --group=0 --numeric-owner --mode=u+rw,go=rX "${@:2}" |
    xz --threads=1 -3 >"$build/out/$1"
}

mkdir -p "$build/out"
git ls-files -z | pack "ksbake-$version.tar.xz" --null --files-from=- --transform="s,^,ksbake-$version/,S"
tar -xf "$build/out/ksbake-$version.tar.xz" -C "$build"
cd "$source"

cargo vendor --quiet --locked --versioned-dirs >/dev/null
# Distributions allow no prebuilt programs in a source package, and the packages link the system's libzstd.
rm -r vendor/vcpkg-*/test-data vendor/libloading-*/tests vendor/zstd-sys-*/zstd
# cargo would miss those files. It still compares the checksum of each crate as a whole with Cargo.lock.
sed -i 's/"files":{[^}]*}/"files":{}/' vendor/{vcpkg,libloading,zstd-sys}-*/.cargo-checksum.json
# Fedora's build takes the `#![` of an executable source file for a broken shebang.
find vendor -name '*.rs' -type f -exec chmod a-x {} +
pack "ksbake-$version-vendor.tar.xz" vendor

licence=$("$packaging/licences.py" tag)

# Prints the template $1 with its @NAMES@ filled in, and with the date in the format $2.
fill() {
  local text
  text=$(<"$1")
  text=${text//@VERSION@/"$version"} text=${text//@RUST@/"$rust"} text=${text//@LICENSE@/"$licence"}
  text=${text//@PACKAGER@/"$packager"}
  echo "${text//@DATE@/$(LC_ALL=C date --utc --date="@$epoch" "$2")}"
}

cp -r "$packaging" "$build/packaging"
cp -r "$packaging/debian" debian
for template in debian/*.in; do
  fill "$template" --rfc-email >"${template%.in}"
  rm "$template"
done
"$packaging/licences.py" copyright >debian/copyright
fill "$packaging/rpm/ksbake.spec.in" '+%a %b %d %Y' >"$build/ksbake.spec"
ln "$build/out/ksbake-$version.tar.xz" "$build/ksbake_$version.orig.tar.xz"
ln "$build/out/ksbake-$version-vendor.tar.xz" "$build/ksbake_$version.orig-vendor.tar.xz"
