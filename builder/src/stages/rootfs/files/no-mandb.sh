#!/bin/sh
# Stands in for setpriv, and skips the call through which man-db builds its index. The image does not keep that index.
case " $* " in
  *' /usr/bin/mandb '*) ;;
  *) exec /usr/bin/setpriv "$@" ;;
esac
