#!/usr/bin/python3 -IB
"""Starts ksbake-boot from the folder of its modules."""

import sys

sys.path.insert(0, "/usr/libexec/ksbake")

from ksbake_boot.cli import main  # noqa: E402

sys.exit(main(sys.argv[1:]))
