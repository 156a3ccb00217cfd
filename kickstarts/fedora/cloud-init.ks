# cloud-init, through which Cockpit and `virt-install --cloud-init` pass users and keys. initial-setup asks for the
# accounts only if cloud-init finds no data.

%packages
cloud-init
%end
