#!/usr/bin/env bash
# usage: tidy.sh BUILD_FOLDER
# Runs clang-tidy on the files in the groups that they are compiled in, so that their headers are read once.
set -euo pipefail

build=$1
mkdir -p "$build/tidy"
# The path-by-path analyser looks into included files only if the main file has a name like this one.
rename='s/unity_\([0-9]*\)_cxx\.cxx/UnifiedSource\1.cpp/g'
sed "$rename" "$build/compile_commands.json" >"$build/tidy/compile_commands.json"

# Prints the checks to add or leave out for a file, and the file. The analyser takes minutes over the tests'
# assertion macros, and the sanitizers run those files anyway.
prepare() {
  local file checks=''
  # shellcheck disable=SC2001 # The pattern has a group.
  file=$(sed "$rename" <<<"$1")
  [[ $file == "$1" ]] || cp "$1" "$file"
  [[ ${file#"$PWD"} != */tests/* ]] || checks='-clang-analyzer-*'
  printf '%s\n' "--checks=$checks" "$file"
}

# The analyser follows each function for this many steps. Its own limit of 225,000 takes minutes for each folder.
options=(-Wno-unknown-warning-option -Qunused-arguments
  -Xclang -analyzer-config -Xclang "max-nodes=${MCRING_ANALYSER_STEPS:-15000}")

sed -n 's/^ *"file": "\(.*\)",\?$/\1/p' "$build/compile_commands.json" | while read -r file; do prepare "$file"; done |
  xargs -d '\n' -n 2 -P "$(nproc)" clang-tidy -p "$build/tidy" --quiet "${options[@]/#/--extra-arg=}" \
    2> >(grep -v 'warnings\? generated' >&2)
