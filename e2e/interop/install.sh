#!/bin/sh
# Installs the Debian packages that the interop tests run against.
set -eu

missing=
for package in bird2 chromium frr iproute2 libyang2-tools netconfd python3-ncclient python3-scapy tcpdump tshark yangcli; do
	if [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" != installed ]; then
		missing="$missing $package"
	fi
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ]; then
	echo "make interop must run as root, to make namespaces and to install:$missing" >&2
	exit 1
fi
apt-get update -qq
# shellcheck disable=SC2086
DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing
