#!/usr/bin/env bash
# usage: get-memcached.sh FOLDER SUITE
# Unpacks the memcached of a Debian release with its libraries, and prints the path of a command that runs it.
set -euo pipefail
# shellcheck source=scripts/debian.sh
source "$(dirname "${BASH_SOURCE[0]}")/debian.sh"

root=$(realpath -m "$1/$2")
if [[ ! -x $root/memcached ]]; then
  echo "Getting memcached from Debian $2" >&2
  unpack_suite "$2" "$root" '^(memcached$|lib|zlib)' memcached >&2
  # The program needs its own release's C library, and so that library's loader.
  loader=$(find "$root" -type f \( -name 'ld-linux*.so*' -o -name 'ld-[0-9]*.so' \) -print -quit)
  libraries=$(dirname "$loader"):$(dirname "$(find "$root" -name 'libevent*.so*' -print -quit)")
  printf '#!/bin/sh\nexec "%s" --library-path "%s" "%s" "$@"\n' "$loader" "$libraries" "$root/usr/bin/memcached" \
    >"$root/memcached"
  chmod +x "$root/memcached"
fi
echo "$root/memcached"
