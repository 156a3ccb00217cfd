# cloud-init, through which Cockpit and `virt-install --cloud-init` pass users and keys.

%packages --exclude-weakdeps
cloud-init
%end

%post --erroronfail
cat >/etc/cloud/cloud.cfg.d/20-network-manager.cfg <<EOF
# On Debian, cloud-init would configure another network service beside NetworkManager.
system_info:
  network:
    renderers: [network-manager]
    activators: [network-manager]
EOF
%end
