#!/bin/sh
# Prints the path of a folder that holds Debian's kernel as vmlinuz, and as
# initrd what that needs to boot the tests. The kernel's package is downloaded
# and unpacked the first time, and never installed.
set -eu

here=$(dirname "$(readlink -f "$0")")
modules="virtio_pci 9pnet_virtio 9p overlay veth bridge 8021q bonding
	mpls_router mpls_iptunnel l2tp_eth l2tp_ip l2tp_ip6"

package=$(apt-cache depends linux-image-amd64 | awk '$1 == "Depends:" { print $2; exit }')
if [ -z "$package" ]; then
	echo "apt does not know linux-image-amd64: this needs Debian on amd64, after apt-get update" >&2
	exit 1
fi
release=${package#linux-image-}
recipe=$(cat "$0" "$here/init.sh" | cksum | cut -d ' ' -f 1)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/pathpulse/vm
ready=$cache/$release-$recipe

build() {
	work=$(mktemp -d "$cache/work.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	cd "$work"
	apt-get download -qq -o APT::Sandbox::User="$(id -un)" "$package"
	dpkg-deb --extract ./*.deb package
	[ -d package/lib ] || ln -s usr/lib package/lib
	/sbin/depmod --basedir package "$release"

	mkdir -p initrd/bin initrd/modules ready
	cp /bin/busybox initrd/bin
	cp "$here/init.sh" initrd/init
	# shellcheck disable=SC2086
	/sbin/modprobe --config /dev/null --dirname package --set-version "$release" --show-depends --all $modules >needed
	awk '$1 == "insmod" && !seen[$2]++ { print $2 }' needed | while read -r module; do
		cp "$module" initrd/modules
		basename "$module"
	done >initrd/modules/order
	(cd initrd && find . | /bin/busybox cpio -o -H newc) >ready/initrd
	cp "package/boot/vmlinuz-$release" ready/vmlinuz
	mv -T ready "$ready"
}

mkdir -p "$cache"
exec 9>"$cache/lock"
flock 9
[ -d "$ready" ] || build >&2
echo "$ready"
