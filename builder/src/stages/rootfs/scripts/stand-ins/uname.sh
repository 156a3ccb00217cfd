# shellcheck shell=bash disable=SC2154 # prelude.sh and the names of the two architectures come first.
# Outside the image, scripts run the host's programs, but they ask for the architecture to learn that of the image.
answer=$("/usr/bin/$name" "$@") && echo "${answer//$host/$image}"
