#!/bin/sh
# The initrd's first program. The stub has put the ESP's credentials and extensions into folders of /.extra.
# Nobody has signed those, and anyone can encrypt a credential that systemd accepts, so they go before systemd starts.
rm -rf /.extra/*/
exec /usr/lib/systemd/systemd "$@"
