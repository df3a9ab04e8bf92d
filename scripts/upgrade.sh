#!/usr/bin/env bash
# usage: upgrade.sh [COMMIT]
# Boots a throwaway copy of this machine's Debian release, with no network, and runs tests/upgrade/upgrade.py in it
# on the package of COMMIT and the one in build/. The default is release 0.1.0. Run it through `./dev upgrade`.
set -euo pipefail
# shellcheck source=scripts/debian.sh
source scripts/debian.sh
((EUID == 0)) || { echo "Booting a system needs root; run this with sudo." >&2 && exit 1; }

commit=$(git rev-parse --short "${1:-4f41cbf}")
work=$PWD/build-upgrade
if ! compgen -G "$work/$commit/build/mcring_*.deb" >/dev/null; then
  mkdir -p "$work/$commit"
  git archive "$commit" | tar -x -C "$work/$commit"
  "$work/$commit/dev" package
fi

install_suite "$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)" "$work/base" systemd,dbus,memcached,python3
root=$work/root
rm -rf --one-file-system "$root"
cp -a "$work/base" "$root"
cp "$work/$commit"/build/mcring_*.deb "$root/root/old.deb"
cp "build/mcring_$(build/mcring -V | sed 's/.*mcring-//')_$(dpkg --print-architecture).deb" "$root/root/new.deb"
cp tests/upgrade/upgrade.py "$root/root"
chroot "$root" apt-get update -qq
for package in old new; do
  chroot "$root" apt-get satisfy -qq -y "$(dpkg-deb --field "$root/root/$package.deb" Depends)" >/dev/null
done
rm "$root/usr/sbin/policy-rc.d"

cat >"$root/etc/systemd/system/upgrade.service" <<'UNIT'
[Unit]
Wants=multi-user.target
After=multi-user.target
SuccessAction=exit
FailureAction=exit

[Service]
Type=oneshot
ExecStart=/usr/bin/python3 -u /root/upgrade.py /root/old.deb /root/new.deb
StandardOutput=file:/root/output
UNIT
status=0
systemd-nspawn --quiet --directory "$root" --private-network --register=no --keep-unit --console=passive \
  /lib/systemd/systemd --unit=upgrade.service || status=$?
cat "$root/root/output"
exit "$status"
