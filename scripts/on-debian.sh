#!/usr/bin/env bash
# usage: on-debian.sh SUITE COMMAND...
# Runs `./dev COMMAND` on a copy of this tree, in a Debian release that has nothing but its base system and git.
# The system is kept in build-SUITE for the next time. Run it through `./dev on`.
set -euo pipefail
# shellcheck source=scripts/debian.sh
source scripts/debian.sh

suite=$1
root=$PWD/build-$suite
shift

install_suite "$suite" "$root" git
mkdir -p "$root/mcring"
find "$root/mcring" -mindepth 1 -maxdepth 1 ! -name 'build*' -exec rm -rf {} +
git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C "$root/mcring"

# The mounts end with the namespace. The root has to be one, for the tests that make namespaces of their own.
# shellcheck disable=SC2016 # The inner shell expands these.
exec unshare --mount sh -c 'mount --bind "$0" "$0"
  for folder in dev proc sys; do mount --rbind "/$folder" "$0/$folder"; done
  exec chroot "$0" env -i HOME=/root PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 "$@"' \
  "$root" ${CI:+"CI=$CI"} ${CXX:+"CXX=$CXX"} ${CXXFLAGS:+"CXXFLAGS=$CXXFLAGS"} /mcring/dev "$@"
