#!/bin/sh
# Prints the facts that the checks need, in sections. The arguments name units to describe besides the enabled ones.
# It starts few programs, as each costs a tenth of a second in an emulated guest.

export LC_ALL=C.UTF-8
exec 2>/dev/null

text() {
    echo "@@ $1"
    [ -r "$2" ] || return 0
    while IFS= read -r line || [ -n "$line" ]; do printf '%s\n' "$line"; done <"$2"
}

binary() {
    echo "@@ $1"
    [ -r "$2" ] && base64 "$2"
}

efi=/sys/firmware/efi
shim=605dab50-e046-4300-abb6-3dd810dd8b23
binary SecureBoot $efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c
binary StubInfo $efi/efivars/StubInfo-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f
binary MokSBStateRT $efi/efivars/MokSBStateRT-$shim
if [ -e $efi/mok-variables/MokListRT ]; then
    binary MokListRT $efi/mok-variables/MokListRT
else
    binary MokListRT $efi/efivars/MokListRT-$shim
fi
text cmdline /proc/cmdline
text lockdown /sys/kernel/security/lockdown
text pcr-11 /sys/class/tpm/tpm0/pcr-sha256/11
text hostname /proc/sys/kernel/hostname
text machine-id /etc/machine-id

echo '@@ selinux-enforce'
[ -e /sys/fs/selinux/enforce ] && cat /sys/fs/selinux/enforce && echo
echo '@@ selinux-init'
[ -e /sys/fs/selinux/enforce ] && tr -d '\0' </proc/1/attr/current && echo
text selinux-config /etc/selinux/config
echo '@@ autorelabel'
[ -e /.autorelabel ] && echo yes

findmnt --fstab -ln -O x-systemd.automount -o TARGET | while IFS= read -r path; do
    timeout 20 ls "$path/." >/dev/null
done
echo '@@ fstab'
findmnt --fstab --json --list -o TARGET,SOURCE,FSTYPE,UUID,OPTIONS
echo '@@ mounts'
findmnt --kernel --json --list -o TARGET,SOURCE,FSTYPE,UUID,OPTIONS
echo '@@ swaps'
cat /proc/swaps
swapon --show=UUID --raw --noheadings

echo '@@ enabled'
for link in /etc/systemd/system/*.wants/*.service /etc/systemd/system/*.requires/*.service; do
    case $link in *@.service) continue ;; esac
    [ -e "$link" ] || continue
    printf '%s\n' "${link##*/}"
    set -- "$@" "${link##*/}"
done
echo '@@ listed'
systemctl list-units --plain --no-legend --full
echo '@@ units'
# The pattern adds every service that is loaded, as one that is not enabled can be in a restart loop too.
systemctl show -p Id,Names,LoadState,ActiveState,SubState,UnitFileState,Type,Result,Job,NRestarts \
    -p ConditionResult,ConditionTimestampMonotonic,InactiveExitTimestampMonotonic \
    -p WantedBy,RequiredBy,TriggeredBy -- "$@" '*.service'
echo '@@ ssh-ports'
grep -rhi '^[[:space:]]*Port[[:space:]]' /etc/ssh/sshd_config /etc/ssh/sshd_config.d
echo '@@ end'
