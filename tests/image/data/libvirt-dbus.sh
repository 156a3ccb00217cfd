#!/bin/bash
# Starts the services through which Cockpit reaches the test's libvirt.
set -eu
exec &>libvirt-dbus.log </dev/null
mkdir -p /run/dbus
dbus-uuidgen --ensure
dbus-daemon --system --fork --nopidfile
chmod a+rw /run/libvirt/libvirt-sock
setsid --fork setpriv --reuid=libvirtdbus --regid=libvirtdbus --init-groups libvirt-dbus --system
