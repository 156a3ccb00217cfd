#!/bin/sh
echo "${0##*/}: skipped, as ksbake builds the initrd once, after %post"
