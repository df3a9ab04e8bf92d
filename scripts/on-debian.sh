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

if [[ ! -f $root/.complete ]]; then
  echo "Installing Debian $suite in $root"
  mirror=$(debian_mirror)
  rm -rf --one-file-system "$root"
  # One script serves every recent release, also those that this debootstrap has not heard of.
  unshare --mount debootstrap --variant=minbase --include=git --force-check-gpg "$suite" "$root" "$mirror" \
    /usr/share/debootstrap/scripts/sid >"$root.log" || { tail "$root.log" >&2 && exit 1; }
  rm "$root.log"
  echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/unsafe-io"
  printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d" # Packages must not start their services.
  chmod +x "$root/usr/sbin/policy-rc.d"
  touch "$root/.complete"
fi
cp -L /etc/hosts /etc/resolv.conf "$root/etc"
# The system uses this machine's mirror, so it needs this machine's settings for reaching it, such as a proxy.
apt-config dump | { grep -E '^Acquire::(Check-|https?::)' || true; } >"$root/etc/apt/apt.conf.d/host"

mkdir -p "$root/mcring"
find "$root/mcring" -mindepth 1 -maxdepth 1 ! -name 'build*' -exec rm -rf {} +
git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C "$root/mcring"

# The mounts end with the namespace.
# shellcheck disable=SC2016 # The inner shell expands these.
exec unshare --mount sh -c 'for folder in dev proc sys; do mount --rbind "/$folder" "$0/$folder"; done
  exec chroot "$0" env -i HOME=/root PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 "$@"' \
  "$root" ${CI:+"CI=$CI"} ${CXX:+"CXX=$CXX"} ${CXXFLAGS:+"CXXFLAGS=$CXXFLAGS"} /mcring/dev "$@"
