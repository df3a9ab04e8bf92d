#!/usr/bin/env bash
# Packs the built program as build/mcring_VERSION_ARCH.deb. Run it through `./dev package`.
set -euo pipefail
umask 022

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root

DESTDIR=$root cmake --install build --prefix /usr --strip >/dev/null
install -D -m 644 config/default.yaml "$root/etc/mcring/proxy.yaml"
gzip -9n "$root/usr/share/man/man1/mcring.1"
strip --remove-section=.comment --remove-section=.note "$root/usr/bin/mcring"

# dpkg-shlibdeps wants to be in a source package.
install -D /dev/null "$work/debian/control"
depends=$(cd "$work" && dpkg-shlibdeps -O root/usr/bin/mcring)
version=$(build/mcring -V | sed 's/.*mcring-//')
architecture=$(dpkg --print-architecture)

sed -e "s/@VERSION@/$version/" -e "s/@MAINTAINER@/$(sed -n 's/^Maintainer: //p' packaging/debian/control)/" \
  -e "s/@DATE@/$(date -R -u -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}")/" packaging/debian/changelog |
  gzip -9n >"$root/usr/share/doc/mcring/changelog.gz"

install -D -m 755 -t "$root/DEBIAN" packaging/debian/p*
install -m 644 packaging/debian/conffiles "$root/DEBIAN"
sed -e "s/@VERSION@/$version/" -e "s/@ARCHITECTURE@/$architecture/" -e "s/@DEPENDS@/${depends#*=}/" \
  -e "s/@SIZE@/$(du -sk "$root" | cut -f1)/" packaging/debian/control >"$root/DEBIAN/control"
(cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
dpkg-deb --root-owner-group --build "$root" "build/mcring_${version}_$architecture.deb"
