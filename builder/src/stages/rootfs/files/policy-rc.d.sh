#!/bin/sh
# While ksbake builds the image, packages must not start their services.
exit 101
