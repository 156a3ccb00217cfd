# An image with the kernel before the newest. The newest, and other boot loaders, lie ready to be installed.
%post --erroronfail
set -e
new=$(ls /usr/lib/modules) arch=$(dpkg --print-architecture)
# The older kernel is one whose headers the archive has too.
old=$(apt-cache pkgnames linux- | sed -En "s/^linux-(image|headers)-([0-9].*-cloud-$arch)\$/\2/p" | sort -V | uniq -d | grep -vxF "$new" | tail -n 1)
apt-get install --yes --no-install-recommends "linux-image-$old"
apt-get purge --yes "linux-image-$new"
rm -rf "/usr/lib/modules/$new" /boot/*"$new"
for set in "kernel linux-image-$new" "loaders --reinstall shim-signed systemd-boot grub-efi-$arch"; do
  set -- $set
  mkdir -p "/root/$1/partial"
  apt-get install --yes --no-install-recommends --download-only -o "Dir::Cache::archives=/root/$1" "${@:2}"
done
%end
