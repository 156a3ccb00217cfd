# The server of server-vm.ks, with cloud-init. `ksbake build fedora-server-cloud` builds this file.

%include server-vm.ks
%include cloud-init.ks
