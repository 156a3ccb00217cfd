#!/bin/bash
# Starts Cockpit on the test's libvirt host, on its loopback address and with root's session already open.
set -eu
exec &>cockpit.log </dev/null
mkdir -p /run/dbus
dbus-uuidgen --ensure
dbus-daemon --system --fork --nopidfile
chmod a+rw /run/libvirt/libvirt-sock
setsid --fork setpriv --reuid=libvirtdbus --regid=libvirtdbus --init-groups libvirt-dbus --system
setsid --fork /usr/lib/cockpit/cockpit-ws --no-tls --address=127.0.0.1 --local-session=cockpit-bridge
