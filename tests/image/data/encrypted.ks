# The layout of the shipped kickstarts that encrypt, but smaller.
#ksbake --size=2200M
part /boot/efi --fstype=efi --size=300
part /boot --fstype=xfs --size=400
part pv.01 --size=1100 --grow --encrypted --passphrase=unprotected --pbkdf=pbkdf2 --pbkdf-iterations=1000
volgroup sysvg pv.01
logvol / --vgname=sysvg --name=root --fstype=xfs --size=1000 --grow
