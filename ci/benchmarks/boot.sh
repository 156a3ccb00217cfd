# shellcheck shell=bash disable=SC2034,SC2154 # A part of ci/bench.
# From power-on to sshd's greeting at the first boot of debian-server, beside the image of the first release.
# Both get the same emulated machine.

port=$((20000 + RANDOM % 10000))

# Boots the image in the folder $1 until sshd answers.
boot() {
  rm -rf vm && mkdir vm
  qemu-img create -q -f qcow2 -F qcow2 -b "$PWD/$1/server.qcow2" vm/disk.qcow2
  cp "$1/server.vars.fd" vm/vars.fd
  swtpm_setup --tpm2 --tpmstate "$PWD/vm" --pcr-banks sha256
  swtpm socket --tpm2 --tpmstate "dir=$PWD/vm" --ctrl "type=unixio,path=$PWD/vm/tpm" --terminate --daemon
  timeout 900 qemu-system-x86_64 -nodefaults -display none -serial file:vm/console -m 2048 -smp 2 \
    -accel tcg -cpu max,la57=off,erms=off,fsrm=off -machine q35,smm=on -no-reboot \
    -global driver=cfi.pflash01,property=secure,value=on -global ICH9-LPC.disable_s3=1 \
    -drive if=pflash,format=raw,readonly=on,file=/usr/share/OVMF/OVMF_CODE_4M.secboot.fd \
    -drive if=pflash,format=raw,cache=unsafe,file=vm/vars.fd -drive if=virtio,cache=unsafe,file=vm/disk.qcow2 \
    -chardev socket,id=tpm,path=vm/tpm -tpmdev emulator,id=tpm,chardev=tpm -device tpm-crb,tpmdev=tpm \
    -device virtio-rng-pci -device virtio-net-pci,netdev=net,romfile= \
    -netdev "user,id=net,restrict=on,hostfwd=tcp:127.0.0.1:$port-:22" &
  # Connections that come before the guest has an address would clog QEMU's network.
  until grep -qas 'Started.*ssh\.service' vm/console && ssh-keyscan -T 5 -t ed25519 -p $port 127.0.0.1; do
    kill -0 $! || return
    sleep 0.5
  done
  kill $!
  wait $! || true
}

quietly "$top/ci/first-release" "$common/9bcc5ae"
quietly build
ksbake=$common/9bcc5ae/target/debug/ksbake quietly build -o first
for _ in $(seq "$ROUNDS"); do
  measure boot boot out
  measure first-boot boot first
done
compare 'power-on to sshd, the first release' ms boot first-boot 0.6
