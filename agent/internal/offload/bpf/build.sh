#!/bin/sh
# Compiles steady.c into steady.o. With --check it only tells whether that is fresh.
# It needs Debian 12's clang-14, llvm-14 and libbpf-dev: other versions give other bytes.
set -eu
cd "$(dirname "$0")"
object=$(mktemp)
trap 'rm -f "$object"' EXIT

clang-14 -target bpfel -mcpu=v3 -O2 -g -Wall -Werror -fdebug-compilation-dir=. \
	-idirafter "/usr/include/$(uname -m)-linux-gnu" -c steady.c -o "$object"
llvm-strip-14 -g "$object"

if [ "${1-}" != --check ]; then
	cat "$object" >steady.o
elif ! cmp -s "$object" steady.o; then
	echo "steady.o is not what steady.c compiles to: run make generate" >&2
	exit 1
fi
