# shellcheck shell=bash disable=SC2034,SC2154 # A part of ci/bench.
# Rebuilds debian-server with 1,000 users, and with one. Each has a key, a further group and a hashed password.

hash=$(openssl passwd -6 secret)
ssh-keygen -q -t ed25519 -N '' -f id

# Rebuilds with $1 users, and adds the time to the samples named users-$1.
build_with() {
  echo "%include $top/kickstarts/debian/server-vm.ks" >users.ks
  for number in $(seq "$1"); do
    echo "user --name=user$number --groups=staff --iscrypted --password=$hash"
    echo "sshkey --username=user$number '$(<id.pub)'"
  done >>users.ks
  kickstart=users.ks measure "users-$1" build
}

quietly build
for _ in $(seq "$ROUNDS"); do
  build_with 1
  build_with 1000
  sample users-extra $(($(tail -n 1 "$work/samples/users-1000") - $(tail -n 1 "$work/samples/users-1")))
done
sample ten-seconds 10000
compare '1,000 users, one user' ms users-1000 users-1
compare '1,000 users: extra time, ten seconds' ms users-extra ten-seconds 1
