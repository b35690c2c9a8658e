#!/bin/sh
# Prints the path of a folder that holds one of Debian's kernels as vmlinuz, its
# modules, and as initrd what it needs to boot the tests. The kernel's package is
# downloaded and unpacked the first time, and never installed.
# PATHPULSE_TEST_KERNEL names the kernel's metapackage.
set -eu

here=$(dirname "$(readlink -f "$0")")
metapackage=${PATHPULSE_TEST_KERNEL:-linux-image-6.12-amd64}
# These are loaded at boot. The kernel asks for the others when it needs them.
modules="virtio_pci 9pnet_virtio 9p overlay veth bridge 8021q bonding sch_tbf
	mpls_router mpls_iptunnel l2tp_eth l2tp_ip l2tp_ip6"

package=$(apt-cache depends "$metapackage" | awk '$1 == "Depends:" { print $2; exit }')
if [ -z "$package" ]; then
	echo "apt does not know $metapackage: this needs Debian 12 on amd64, after apt-get update" >&2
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
		name=$(basename "$module" .xz)
		xz --decompress --force --stdout "$module" >"initrd/modules/$name"
		echo "$name"
	done >initrd/modules/order
	echo "$ready/modules" >initrd/modules/others
	mv package/lib/modules ready/modules
	(cd initrd && find . | /bin/busybox cpio -o -H newc) >ready/initrd
	cp "package/boot/vmlinuz-$release" ready/vmlinuz
	mv -T ready "$ready"
}

mkdir -p "$cache"
exec 9>"$cache/lock"
flock 9
[ -d "$ready" ] || build >&2
echo "$ready"
