#!/usr/bin/env bash
# usage: matrix.sh [newest] [CTEST ARGS]
# Runs the integration tests against the memcached of each Debian release, and then against a fleet that mixes
# them, and those that use etcd against Debian 13's. `newest` runs only the conformance tests, against the newest
# memcached. Run it through `./dev matrix`.
set -euo pipefail

SUITES=(bullseye bookworm trixie forky)
CONFORMANCE='^(Conformance|OddCommands|Releases|RollingUpgrade|Blame)\.'
MIXED='^(RollingUpgrade|Faults|ClusterFaults|Clients)\.'
WITH_ETCD='^(Etcd|Cluster)'
NOT_ON_OLDEST=tests/integration/not-on-1.6.9.txt

failed=()

# run PROGRAMS [CTEST ARGS]. PROGRAMS has colons between them.
run() {
  local programs=$1 program versions=() left_out=()
  shift
  for program in ${programs//:/ }; do
    versions+=("$("$program" -V | cut -d ' ' -f 2)")
    if dpkg --compare-versions "${versions[-1]}" lt 1.6.13; then
      left_out=(-E "^($(grep -v -e '^#' -e '^$' "$NOT_ON_OLDEST" | paste -s -d '|'))")
    fi
  done
  echo "== memcached ${versions[*]}${left_out[*]:+, without the tests in $NOT_ON_OLDEST}"
  MCRING_MEMCACHED=$programs ctest --test-dir build --output-on-failure --no-tests=error --parallel $((3 * $(nproc))) \
    -L integration "${left_out[@]}" "$@" || failed+=("memcached ${versions[*]}")
}

if [[ ${1:-} == newest ]]; then
  newest=$(scripts/get-memcached.sh build/memcached "${SUITES[-1]}")
  run "$newest" -R "$CONFORMANCE" "${@:2}"
else
  programs=()
  for suite in "${SUITES[@]}"; do programs+=("$(scripts/get-memcached.sh build/memcached "$suite")"); done
  for program in "${programs[@]}"; do MCRING_FLAG_PAIRS=10000 run "$program" "$@"; done
  # Binary clients need the meta commands, so they get a mix without the oldest release.
  run "$(IFS=: && echo "${programs[*]}")" -R "$MIXED" "$@"
  run "$(IFS=: && echo "${programs[*]:1}")" -R "$MIXED" "$@"
  etcd=$(scripts/get-etcd.sh build/etcd trixie)
  version="etcd $("$etcd" --version | sed -n 's/^etcd Version: //p')"
  echo "== $version"
  MCRING_ETCD=$etcd ctest --test-dir build --output-on-failure --no-tests=error --parallel "$(nproc)" \
    -L integration -R "$WITH_ETCD" "$@" || failed+=("$version")
fi
((${#failed[@]} == 0)) || { printf 'Tests failed against %s\n' "${failed[@]}" >&2 && exit 1; }
