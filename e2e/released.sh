#!/bin/bash
# Prints the path of the last release's binary, which it builds from git's history the first time.
# A checkout that lacks that commit, as a shallow one does, gets a note and no path.
set -euo pipefail
cd "$(dirname "$0")/.."

release=8489a2266a3b1aeae17bbdad9972a5c394c85444
cache=${XDG_CACHE_HOME:-$HOME/.cache}/pathpulse/released
binary=$cache/pathpulse-$release

mkdir -p "$cache"
exec 9>"$cache/lock"
flock 9
if [ ! -x "$binary" ]; then
	if ! git cat-file -e "$release^{commit}" 2>/dev/null; then
		echo "SKIP: the test with a released agent, since this checkout lacks commit $release; try git fetch --unshallow" >&2
		exit 0
	fi
	work=$(mktemp -d "$cache/work.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	git archive "$release" | tar -x -C "$work"
	CGO_ENABLED=0 "${GO:-go}" build -C "$work" -trimpath -buildvcs=false -o built ./cmd/pathpulse >&2
	mv "$work/built" "$binary"
fi
echo "$binary"
