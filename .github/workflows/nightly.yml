# Runs every test, the longer VM scenarios too, on a machine that has KVM.
name: Nightly

on:
  workflow_dispatch:
  schedule:
    - cron: "43 1 * * *"

permissions:
  contents: read

jobs:
  all:
    runs-on: ubuntu-latest
    timeout-minutes: 360
    container:
      image: debian:13
      # For mounts, namespaces, loop devices and /dev/kvm.
      options: --privileged --volume /dev:/dev --volume /tmp --volume /var/tmp
    steps:
      # Without git, the checkout is no repository.
      - run: apt-get update && apt-get install -y git
      - uses: actions/checkout@v4
        with:
          # Some tests build an earlier release.
          fetch-depth: 0
      - run: git config --global --add safe.directory "$PWD" && test -w /dev/kvm
      - run: ci/test --all
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: results
          path: target/nextest/default/junit.xml
