#!/bin/sh
# Writes a .deb and a tar archive for each of ARCHS into DIST, and their
# checksums. The Makefile runs it, from the top of the checkout.
set -eu
umask 022

for arch in $ARCHS; do
	case $arch in
	amd64 | arm64) ;;
	*)
		echo "ARCHS has \"$arch\": use amd64, arm64 or both" >&2
		exit 1
		;;
	esac
done
if ! command -v dpkg-deb >/dev/null; then
	echo "make package needs dpkg-deb, from the package dpkg" >&2
	exit 1
fi

VERSION=$(deploy/package/version.sh)
# Files carry the time of the commit, and not that of the build.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export VERSION SOURCE_DATE_EPOCH

# stage installs into a folder, for a prefix.
stage() { GOOS=linux GOARCH=$arch DESTDIR=$1 PREFIX=$2 deploy/package/install.sh; }

archive() {
	name=pathpulse_${VERSION}_linux_$arch
	stage "$BUILD_DIR/tar" /usr/local
	mv "$BUILD_DIR/tar/usr/local" "$BUILD_DIR/$name"
	tar -C "$BUILD_DIR" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" \
		-czf "$DIST/$name.tar.gz" "$name"
}

deb() {
	root=$BUILD_DIR/deb
	stage "$root" /usr
	mv "$root/usr/share/doc/pathpulse/LICENSE" "$root/usr/share/doc/pathpulse/copyright"
	install -D -m 644 -t "$root/etc/pathpulse" deploy/agent.yaml deploy/controller.yaml
	size=$(du -sk --apparent-size "$root" | cut -f1)
	install -D -m 755 -t "$root/DEBIAN" deploy/package/debian/postinst deploy/package/debian/prerm deploy/package/debian/postrm
	sed "s/@VERSION@/$VERSION/; s/@ARCH@/$arch/; s/@SIZE@/$size/" deploy/package/debian/control >"$root/DEBIAN/control"
	(
		cd "$root"
		printf '/%s\n' etc/pathpulse/*.yaml >DEBIAN/conffiles
		find usr -type f | LC_ALL=C sort | xargs md5sum >DEBIAN/md5sums
	)
	dpkg-deb --root-owner-group -Zgzip -z6 --build "$root" "$DIST/pathpulse_${VERSION}_$arch.deb" >/dev/null
}

mkdir -p "$DIST"
builds=
for arch in $ARCHS; do
	(
		BUILD_DIR=$(mktemp -d)
		export BUILD_DIR
		trap 'rm -rf "$BUILD_DIR"' EXIT
		archive
		deb
	) &
	builds="$builds $!"
done
status=0
for build in $builds; do
	wait "$build" || status=$?
done
[ "$status" = 0 ] || exit "$status"

cd "$DIST"
sha256sum "pathpulse_$VERSION"_*.deb "pathpulse_$VERSION"_*.tar.gz | tee "pathpulse_$VERSION.sha256"
