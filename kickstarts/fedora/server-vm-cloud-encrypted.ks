# The server of server-vm-encrypted.ks, with cloud-init. `ksbake build fedora-server-cloud-encrypted` builds this file.

%include server-vm-encrypted.ks
%include cloud-init.ks
