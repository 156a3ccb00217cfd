# shellcheck shell=bash disable=SC2034,SC2154 # A part of ci/bench.
# Full builds and rebuilds of debian-server, beside mkosi and beside mmdebstrap alone.

# Gives both tools a script that they have not seen.
edit_scripts() {
  printf '%%include %s\n%%post\necho %s >/etc/motd\n%%end\n' "$top/kickstarts/debian/server-vm.ks" "$EPOCHREALTIME" >edited.ks
  # shellcheck disable=SC2016
  printf '#!/bin/sh\necho %s >"$BUILDROOT/etc/motd"\n' "$EPOCHREALTIME" >mkosi.postinst
  chmod +x mkosi.postinst
}

# The same packages from the same downloads, with no initrd and with no waiting for the disk.
install_alone() {
  INITRD=No mmdebstrap --variant=apt --aptopt="$apt_settings" --dpkgopt=force-unsafe-io --include="$packages" \
    --setup-hook="mkdir -p \"\$1\"/var/cache/apt/archives && ln ${downloads@Q}/*.deb \"\$1\"/var/cache/apt/archives" \
    --essential-hook="ln -f ${downloads@Q}/*.deb \"\$1\"/var/cache/apt/archives" trixie alone
}

quietly build
packages=$(built_packages | xargs) downloads=$(dirname "$(find "$work/cache/v1/apt" -name 'firewalld_*' -print -quit)")
configure_mkosi debian trixie systemd-boot-tools
give_mkosi_the_mirror
edit_scripts
quietly mkosi_then_convert --incremental=yes
# rsync is the package that is added. The other comes from a repository of ours, so that it can be updated.
cat >more.ks <<EOF
%include edited.ks
repo --name=own --baseurl='file://$PWD/repository ./'
#ksbake --repo-key=key.gpg
%packages --exclude-weakdeps
greeting
rsync
%end
EOF

for _ in $(seq "$ROUNDS"); do
  edit_scripts
  kickstart=edited.ks measure apt-post build
  measure mkosi-post mkosi_then_convert --incremental=yes
done
for _ in $(seq "$ROUNDS"); do
  measure mkosi-full mkosi_then_convert
  forget_all_but_downloads
  measure apt-full build
  quietly bash "$top/tests/image/data/publish.sh" 1
  kickstart=more.ks measure apt-more build
  quietly bash "$top/tests/image/data/publish.sh" 2
  kickstart=more.ks measure apt-update build
  measure apt-alone install_alone
  rm -rf alone
done
compare 'apt: full build, mkosi' ms apt-full mkosi-full 0.42
compare 'apt: full build, mmdebstrap alone' ms apt-full apt-alone
compare 'apt: %post edit, mkosi --incremental' ms apt-post mkosi-post 0.18
compare 'apt: one more package, full build' ms apt-more apt-full 0.25
compare 'apt: one update, full build' ms apt-update apt-full 0.25
