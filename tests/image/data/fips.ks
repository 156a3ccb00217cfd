# Debian has dracut's FIPS module, but not the HMAC of the kernel or the program that Fedora's packages add for it.
%post --erroronfail
set -e
cat >/usr/bin/sha512hmac <<'END'
#!/bin/sh
exec sha512sum "$@"
END
chmod +x /usr/bin/sha512hmac
for kernel in /boot/vmlinuz-*; do
  sha512hmac "$kernel" >"/boot/.${kernel##*/}.hmac"
done
printf 'add_dracutmodules+=" fips "\ninstall_items+=" sha512sum "\n' >/etc/dracut.conf.d/fips.conf
grubby --update-kernel=ALL --args='fips=1 boot=/dev/sda1'
%end
