part /boot --fstype=ext4 --size=512
part pv.01 --size=3000 --grow
volgroup vg pv.01
logvol none --vgname=vg --name=pool --thinpool --size=2000 --grow
logvol / --vgname=vg --name=root --thin --poolname=pool --fstype=xfs --size=2000 --grow
logvol /srv --vgname=vg --name=srv --thin --poolname=pool --fstype=ext4 --size=256
logvol swap --vgname=vg --name=swap --size=128
