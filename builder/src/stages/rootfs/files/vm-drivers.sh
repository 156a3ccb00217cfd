# shellcheck shell=bash disable=SC2154 # dracut reads this file, and sets the variables.
# Keeps the initrd to what a virtual machine needs to find its root file system. Firmware and shim read each byte of
# it several times in every boot. For an initrd with every driver, remove this file.

# kdump chooses the drivers for its own initrd.
[[ -z ${IN_KDUMP:-} ]] || return 0

# The disks of QEMU, VMware, Hyper-V and Xen.
drivers+=" virtio_pci virtio_mmio virtio_blk virtio_scsi sd_mod sr_mod ahci ata_piix nvme usb_storage uas megaraid_sas sym53c8xx "
drivers+=" vmw_pvscsi mptspi mptsas BusLogic hv_vmbus hv_storvsc pci_hyperv xen_blkfront xen_scsifront "
# Their consoles and keyboards, on which a passphrase is typed.
drivers+=" virtio_console virtio_input virtio_rng atkbd i8042 hyperv_keyboard xen_kbdfront "
drivers+=" usbhid hid_generic xhci_pci ehci_pci ohci_pci uhci_hcd "

# These serve real hardware, or a root file system that lies elsewhere. One that another file adds is kept.
for _unneeded in biosdevname cifs dmraid fcoe fcoe-uefi hwdb iscsi lunmask multipath nbd nfs nvdimm nvmf virtfs virtiofs; do
  [[ " $add_dracutmodules $force_add_dracutmodules " == *" $_unneeded "* ]] || omit_dracutmodules+=" $_unneeded "
done
# shellcheck disable=SC2034
early_microcode=no
