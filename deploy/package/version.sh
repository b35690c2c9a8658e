#!/bin/sh
# Prints VERSION, or else the version of the checkout, in a form that dpkg sorts
# in the order of the history:
#
#   tag v1.2.0               1.2.0
#   tag v1.2.0-rc1           1.2.0~rc1
#   3 commits after v1.2.0   1.2.0+3.g1a2b3c4
#   40 commits and no tag    0.0.0+40.g1a2b3c4
#
# Uncommitted changes add "+dirty".
set -eu

describe() {
	if [ ! -e .git ]; then
		echo 0.0.0+unknown
		return
	fi
	if tag=$(git describe --tags --match 'v[0-9]*' 2>/dev/null); then
		version=$(echo "${tag#v}" | sed -E 's/-([0-9]+)-(g[0-9a-f]+)$/+\1.\2/; s/-/~/g')
	else
		count=$(git rev-list --count HEAD) || exit
		version=0.0.0+$count.g$(git rev-parse --short HEAD)
	fi
	git diff --quiet HEAD -- || version=$version+dirty
	echo "$version"
}

version=${VERSION:-$(describe)}
case $version in
[!0-9]* | *[!0-9A-Za-z.+~]*)
	echo "version \"$version\" must start with a digit and have only letters, digits and . + ~, as in VERSION=1.2.0" >&2
	exit 1
	;;
esac
echo "$version"
