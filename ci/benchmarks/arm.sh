# shellcheck shell=bash disable=SC2034,SC2154 # A part of ci/bench.
# Builds of debian-server for aarch64 on an x86-64 host, beside mkosi under the same emulator and processor model.

emulated_mkosi() {
  # mkosi needs a binfmt handler. It gets one in a user namespace, so that the host's stay as they are.
  bash "$top/tests/image/data/with-emulator.sh" bash -c "tools=${tools@Q}; $(declare -f peer); peer \"\$@\"" - \
    mkosi --force --architecture=arm64 --environment=QEMU_CPU=cortex-a72 build && convert peer.raw
}

quietly build --arch aarch64
configure_mkosi debian trixie systemd-boot-tools
give_mkosi_the_mirror

for _ in $(seq "$ROUNDS"); do
  forget_all_but_downloads
  measure arm-full build --arch aarch64
  measure arm-mkosi emulated_mkosi
done
compare 'aarch64: full build, mkosi' ms arm-full arm-mkosi 0.6
