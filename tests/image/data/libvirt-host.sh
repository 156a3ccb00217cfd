#!/bin/bash
# Runs a libvirt of the test's own. It starts in new mount, network and process namespaces, in an empty folder, and
# covers all that the host's libvirt has. Given a tree and some folders, it first makes that tree the root, and
# keeps only those folders of the host.
set -eu
if [[ $# -gt 0 ]]; then
  here=$PWD
  mkdir upper work system
  mount -t overlay -o "lowerdir=$1,upperdir=upper,workdir=work" none system
  mount -t tmpfs none system/tmp
  for folder in "${@:2}"; do
    mkdir -p "system$folder"
    mount --bind "$folder" "system$folder"
  done
  for folder in /dev /proc /sys; do
    mount --rbind "$folder" "system$folder"
  done
  cp --remove-destination /etc/{hosts,resolv.conf} system/etc
  pivot_root system system/mnt
  cd "$here"
  umount --lazy /mnt
fi
for folder in /etc/libvirt /var/{lib,cache,log}/libvirt /var/log/swtpm /var/lib/swtpm-localca; do
  mkdir -p "root$folder"
  [[ ! -d $folder ]] || mount --bind "root$folder" "$folder"
done
mkdir -p /var/lib/libvirt/{boot,images} /var/log/{,swtpm/}libvirt/qemu
mount -t tmpfs none /run
mkdir /run/lock
umount --lazy /sys
mount -t sysfs none /sys
# libvirt would choose KVM even where that cannot run a guest with Secure Boot.
[[ ! -e /dev/kvm ]] ||
  timeout 30 qemu-system-x86_64 -nodefaults -display none -accel kvm -machine q35,smm=on -no-reboot -boot reboot-timeout=0 \
    2>/dev/null || mount --bind /dev/null /dev/kvm
ip link set lo up

printf '%s\n' 'user = "root"' 'group = "root"' 'swtpm_user = "root"' 'swtpm_group = "root"' 'security_driver = "none"' \
  'cgroup_controllers = []' 'namespaces = []' 'remember_owner = 0' >/etc/libvirt/qemu.conf
echo 'auth_unix_rw = "none"' >/etc/libvirt/libvirtd.conf
virtlogd --daemon
libvirtd --daemon
virsh --connect qemu:///system net-create /dev/stdin <<EOF
<network><name>default</name><ip address="192.0.2.1" prefix="24"><dhcp><range start="192.0.2.9" end="192.0.2.99"/></dhcp></ip></network>
EOF
echo ready
sleep infinity &
wait
