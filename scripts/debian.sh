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

# install_suite SUITE ROOT PACKAGES: installs a base system with these packages, which have commas between them,
# unless ROOT has one already. It needs root.
install_suite() {
  local suite=$1 root=$2 mirror
  if [[ ! -f $root/.complete ]]; then
    echo "Installing Debian $suite in $root"
    mirror=$(debian_mirror)
    rm -rf --one-file-system "$root"
    # One script serves every recent release, also those that this debootstrap has not heard of.
    unshare --mount debootstrap --variant=minbase --include="$3" --force-check-gpg "$suite" "$root" "$mirror" \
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
}
