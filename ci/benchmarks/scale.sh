# shellcheck shell=bash disable=SC2034,SC2154 # A part of ci/bench.
# Ten times the content, which %post scripts make of /usr. Their own time does not count.

# Builds, and adds the time and ksbake's own peak of memory to the samples named $1.
watch_build() {
  local peak=0 pid
  sync
  quietly build --size 20G &
  while pid=$(pgrep --parent $! --exact ksbake) || kill -0 $! 2>/dev/null; do
    peak=$(awk '/^VmHWM/ { print $2 }' "/proc/$pid/status" 2>/dev/null | grep . || echo "$peak") && sleep 0.2
  done
  wait $!
  sample "$1" "$(awk '$1 == "total" { all = $2 } $1 == "%post" { post += $2 } END { print (all - post) * 1000 }' out/server.log)"
  sample "$1-memory" "$peak"
}

for number in $(seq 9); do
  printf '%%post --erroronfail\nmkdir /srv/%s && cp -a /usr /srv/%s\n%%end\n' "$number" "$number"
done | cat - <(echo "%include $top/kickstarts/debian/server-vm.ks") >large.ks
quietly build
for _ in $(seq "$ROUNDS"); do
  watch_build small
  kickstart=large.ks watch_build large
done
sample limit $((256 * 1024))
compare 'ten times the content' ms large small 10
compare 'ten times the content: memory, 256 MiB' KiB large-memory limit 1
