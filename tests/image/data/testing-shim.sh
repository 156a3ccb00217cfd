#!/bin/bash
# Unpacks the shim of Debian testing into the folder $1. It is another build than that of the small images.
set -euo pipefail
host_settings=$(apt-config dump 2>/dev/null | grep -E '^Acquire::(Check-|https?::Proxy)' || true)
mmdebstrap --variant=extract --aptopt="${host_settings:-APT::Install-Recommends false}" --include=shim-signed forky "$1"
