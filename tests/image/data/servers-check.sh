#!/bin/bash
# The start of a check of many servers, which fails at its end if one of them did not answer.
status=0
trap '[[ $? == 0 && $status == 0 ]] || exit 1' EXIT

# Runs the shell command $2, whose output must match $1.
expect() {
  local said
  said=$(timeout 400 bash -c "$2" 2>&1)
  [[ $said =~ $1 ]] || { echo "$2: $said" && status=1; }
}
