#!/bin/sh
# Installs the Debian packages that the interop tests run against. The tests start
# their own daemons, so the packages' services are neither started nor left enabled.
set -eu

packages="bird2 chromium frr iproute2 libyang2-tools netconfd python3-ncclient python3-scapy tcpdump tshark yangcli
	openvswitch-switch btrfs-progs fish groff-base man-db prometheus systemd zsh
	busybox-static iputils-ping kmod nftables qemu-system-x86 wireguard-tools xz-utils
	clang-14 libbpf-dev llvm-14 flake8 mypy"

missing=
for package in $packages; do
	if [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" != installed ]; then
		missing="$missing $package"
	fi
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ]; then
	echo "make interop must run as root, to make namespaces and to install:$missing" >&2
	exit 1
fi
policy=/usr/sbin/policy-rc.d
if [ ! -e "$policy" ]; then
	trap 'rm -f "$policy"' EXIT
	printf '#!/bin/sh\nexit 101\n' >"$policy"
	chmod +x "$policy"
fi
apt-get update -qq
# shellcheck disable=SC2086
DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends -o Dpkg::Options::=--force-unsafe-io $missing
for package in $missing; do
	case $package in
	bird2 | frr | openvswitch-switch | prometheus) systemctl disable "${package%2}.service" ;;
	esac
done
