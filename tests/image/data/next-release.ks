# An image in which the packages of Debian testing that decide how it boots lie ready, with the script that installs them.
%post --erroronfail
set -e
mkdir -p /root/next/{archives,lists}/partial
mirror=$(apt-get indextargets --format '$(REPO_URI)' | head -n 1)
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror forky main" >/root/next/sources.list
apt="apt-get --yes --no-install-recommends -o Dir::Etc::SourceList=/root/next/sources.list -o Dir::Etc::SourceParts=-"
apt+=" -o Dir::State::Lists=/root/next/lists -o Dir::Cache::Archives=/root/next/archives"
install="install base-files dracut systemd systemd-boot-efi systemd-cryptsetup systemd-tpm systemd-ukify udev"
$apt update
$apt --download-only $install
echo "$apt -o Dpkg::Options::=--force-confold -o Dpkg::Options::=--force-unsafe-io --no-download $install" >/root/next/upgrade
%end
