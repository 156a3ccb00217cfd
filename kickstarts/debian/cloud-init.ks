# cloud-init, through which Cockpit and `virt-install --cloud-init` pass users and keys.

# Debian's cloud-init conflicts with firewalld, so nftables keeps the same ports closed.
firewall --disabled

%packages --exclude-weakdeps
cloud-init
nftables
-firewalld
%end

%post --erroronfail
set -e
cat >/etc/cloud/cloud.cfg.d/20-network-manager.cfg <<EOF
# On Debian, cloud-init would configure another network service beside NetworkManager.
system_info:
  network:
    renderers: [network-manager]
    activators: [network-manager]
EOF

cat >/etc/nftables.conf <<EOF
#!/usr/sbin/nft -f
flush ruleset

table inet filter {
  chain input {
    type filter hook input priority filter; policy drop;
    iif lo accept
    ct state established,related accept
    meta l4proto { icmp, ipv6-icmp } accept
    ip6 daddr fe80::/64 udp dport dhcpv6-client accept
    tcp dport { 22, 9090 } accept comment "ssh and Cockpit"
  }
}
EOF
systemctl enable nftables.service
%end
