# The least that boots on aarch64. Each package costs several times as much as on the host's own architecture.
#ksbake --distro=debian --releasever=trixie --arch=aarch64

# small.ks gives the reason for norandmaps.
bootloader --timeout=0 --append="console=ttyS0,115200n8 norandmaps"
timezone Etc/UTC --nontp

%packages --exclude-weakdeps --excludedocs --nocore
zstd
%end
