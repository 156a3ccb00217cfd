#!/bin/sh
# This is the initrd's first program. systemd-stub has copied the ESP's credentials and extensions into folders of
# /.extra. They are unsigned, and anyone can encrypt a credential that systemd accepts, so they are deleted before
# systemd starts.
rm -rf /.extra/*/
exec /usr/lib/systemd/systemd "$@"
