# shellcheck shell=bash disable=SC2034,SC2154 # A part of ci/bench.
# Times a command in debian-server with `ksbake run`: at the first boot, and in the saved machine.

run_command() {
  "$ksbake" run out/server.qcow2 --cache-dir "$work/cache" --no-network -- uname -r </dev/null
}

quietly build
measure run-first run_command
for _ in $(seq "$ROUNDS"); do
  measure run-again run_command
done
sample ten-seconds 10000
compare 'run: resumed, the first boot' ms run-again run-first
compare 'run: resumed, ten seconds' ms run-again ten-seconds 1
