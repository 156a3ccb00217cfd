#!/bin/bash
# A stand-in that ksbake shows to kickstart scripts. It is not part of the image.
name=${0##*/}
arguments="$*"

# Records what the stand-in did in place of the real program's work.
record() {
  printf '%s\t%s\t%s\n' "$name" "${arguments//[$'\t\n']/ }" "$1" >>/run/ksbake-stand-ins 2>/dev/null || true
}

# Sets `words` to the arguments, with --option=value split in two.
split_options() {
  words=()
  local word
  for word; do
    case $word in
      --*=*) words+=("${word%%=*}" "${word#*=}") ;;
      *) words+=("$word") ;;
    esac
  done
}
