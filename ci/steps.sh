# shellcheck shell=bash
# Runs named steps two at a time, says how far it is, and remembers those that have passed.

# Runs `run_step` for each name after the first argument, which is the folder for their logs and records.
run_steps() {
  local folder=$1 name failed=()
  shift
  rm -f "$folder"/*.failed "$folder"/*.skipped
  local passed=("$folder"/*.passed)
  [[ ! -e ${passed[0]} ]] || echo "${#passed[@]} of $# steps have passed before; remove $folder to run them again"
  # Each step gets a process group, so that an interruption ends all that it has started.
  set -m
  trap stop_steps INT TERM
  for name; do
    [[ ! -e $folder/$name.passed ]] || continue
    while (($(jobs -pr | wc -l) >= 2)); do wait -n || true; done
    record_step "$folder" "$name" $# </dev/null &
  done
  wait
  set +m
  trap - INT TERM

  for name; do
    [[ -e $folder/$name.passed || -e $folder/$name.skipped ]] && continue
    failed+=("$name")
    printf '\n==== The end of %s\n' "$folder/$name.log"
    tail -n 80 "$folder/$name.log"
  done
  grep -h '^SKIPPED ' "$folder"/*.log || true
  ((${#failed[@]} == 0)) || fail "${#failed[@]} of $# steps failed: ${failed[*]}"
}

# Ends the running steps and this script. `kill` fails for a step that has just ended, and a signal
# can interrupt `wait`. Neither may change the exit status.
stop_steps() {
  local group
  for group in $(jobs -p); do kill -- "-$group" 2>/dev/null || true; done
  wait || true
  exit 130
}

# Runs the step $2 of $3, and prints its result.
record_step() {
  local log=$1/$2.log result=passed start=$SECONDS ended
  if ! run_step "$2" &>"$log"; then
    result=failed
  elif grep -q "SKIPPED \($2\|main\):" "$log"; then
    result=skipped
  fi
  touch "$1/$2.$result"
  ended=$(find "$1" -name '*.passed' -o -name '*.failed' -o -name '*.skipped' | wc -l)
  printf '[%2d/%d, %3d min] %-7s %4d s  %s\n' "$ended" "$3" $((SECONDS / 60)) $result $((SECONDS - start)) "$2"
}
