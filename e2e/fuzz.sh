#!/bin/sh
# Runs each fuzz target for FUZZTIME (default 2m), on FUZZWORKERS processes (default:
# one for each core). An argument is a regular expression that picks targets by folder
# or name. Go saves an input that fails under the package's testdata/fuzz, where it is
# a test case from then on: commit it with the fix.
set -eu
cd "$(dirname "$0")/.."

targets=$(grep -r --include='*_test.go' '^func Fuzz' . |
	sed -E 's|/[^/]*:func (Fuzz[A-Za-z0-9_]*).*|:\1|' | grep -E -- "${1:-.}" | sort)
if [ -z "$targets" ]; then
	echo "no fuzz target matches ${1:-.}" >&2
	exit 2
fi

failed=
for target in $targets; do
	echo "== $target"
	"${GO:-go}" test "${target%:*}" -run '^$' -fuzz "^${target#*:}\$" -fuzztime "${FUZZTIME:-2m}" \
		-fuzzminimizetime 100x ${FUZZWORKERS:+-parallel "$FUZZWORKERS"} || failed="$failed $target"
done
if [ -n "$failed" ]; then
	echo "failed:$failed" >&2
	exit 1
fi
