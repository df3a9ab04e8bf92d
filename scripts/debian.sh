# shellcheck shell=bash
# Gets packages of any Debian release, without touching the system. Source it.

# The Debian archive that this machine's own apt sources name.
debian_mirror() {
  local mirror
  # shellcheck disable=SC2016 # apt expands this field.
  mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI) $(RELEASE) $(COMPONENT)' |
    awk -v own="$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)" \
      '!found && $3 == "main" && ($2 == own || $2 ~ /^(stable|testing|unstable|sid)$/) { print $1; found = 1 }')
  if [[ -z $mirror ]]; then
    echo "No apt source of this machine is a Debian archive, so other releases' packages cannot be found." >&2
    return 1
  fi
  echo "$mirror"
}

# suite_apt FOLDER SUITE ARGS: apt-get for SUITE, as on a machine that has nothing installed. It keeps its
# state in FOLDER, and checks the archive's signatures against this machine's Debian keyring.
suite_apt() {
  local folder suite=$2
  mkdir -p "$1"/{lists/partial,archives/partial,none}
  folder=$(realpath "$1")
  shift 2
  local options=(-qq -o "Dir::State=$folder" -o Dir::State::status=/dev/null -o "Dir::Cache=$folder"
    -o "Dir::Etc::sourcelist=$folder/sources.list" -o "Dir::Etc::sourceparts=$folder/none"
    -o Dir::Etc::preferences=/dev/null -o "Dir::Etc::preferencesparts=$folder/none" -o Acquire::Languages=none
    -o APT::Install-Recommends=false -o "APT::Sandbox::User=$(id -un)" -o Debug::NoLocking=true)
  if [[ ! -f $folder/updated ]]; then
    local mirror
    mirror=$(debian_mirror) || return
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >"$folder/sources.list"
    apt-get "${options[@]}" --error-on=any update || return
    touch "$folder/updated"
  fi
  apt-get "${options[@]}" "$@"
}

# unpack_suite SUITE ROOT PATTERN PACKAGE...: unpacks into ROOT those of the packages and their dependencies
# whose names match PATTERN. No maintainer script runs.
unpack_suite() {
  local suite=$1 root=$2 pattern=$3 work names deb
  shift 3
  work=$(mktemp -d)
  names=$(suite_apt "$work" "$suite" --simulate install "$@" | awk -v pattern="$pattern" \
    '$1 == "Inst" && $2 ~ pattern { print $2 }')
  # shellcheck disable=SC2086 # These are several words.
  (cd "$work" && suite_apt . "$suite" download $names)
  rm -rf "$root.part" && mkdir -p "$root.part"
  for deb in "$work"/*.deb; do dpkg-deb --extract "$deb" "$root.part"; done
  rm -rf "$work" "$root" && mv "$root.part" "$root"
}
