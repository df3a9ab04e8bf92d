#!/usr/bin/env bash
# usage: get-etcd.sh FOLDER SUITE
# Unpacks the etcd of a Debian release with its C library, and prints the path of a command that runs it.
set -euo pipefail
# shellcheck source=scripts/debian.sh
source "$(dirname "${BASH_SOURCE[0]}")/debian.sh"

root=$(realpath -m "$1/$2")
if [[ ! -x $root/etcd ]]; then
  echo "Getting etcd from Debian $2" >&2
  unpack_suite "$2" "$root" '^(etcd-server|libc6)$' etcd-server >&2
  loader=$(find "$root" -type f -name 'ld-linux*.so*' -print -quit)
  printf '#!/bin/sh\nexec "%s" --library-path "%s" "%s" "$@"\n' "$loader" "$(dirname "$loader")" "$root/usr/bin/etcd" \
    >"$root/etcd"
  chmod +x "$root/etcd"
fi
echo "$root/etcd"
