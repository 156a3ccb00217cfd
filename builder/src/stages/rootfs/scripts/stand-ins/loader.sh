# shellcheck shell=bash
record "the boot loaders for UEFI and BIOS are installed and configured after the scripts"
