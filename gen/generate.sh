#!/bin/sh
# Writes gen/model from yang/ and the standard modules in the directory given.
# With --check, it only says whether gen/model is up to date.
set -eu

check=false
if [ "${1:-}" = --check ]; then
	check=true
	shift
fi

standard=${1:?usage: gen/generate.sh [--check] DIRECTORY-OF-STANDARD-MODULES}
standard=$(cd "$standard" && pwd)
cd "$(dirname "$0")/.."

# The generator records its input paths, so it runs where they are the same on
# every machine.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
go build -trimpath -o "$work/generator" github.com/openconfig/ygot/generator
mkdir "$work/yang" "$work/model"
cp yang/*.yang "$work/yang"
find "$standard" \( -name 'ietf-*.yang' -o -name 'iana-*.yang' \) -exec cp {} "$work/yang" \;

(
	cd "$work"
	./generator -path=yang -output_file=model/model.go -package_name=model \
		-generate_fakeroot -fakeroot_name=root -generate_simple_unions \
		-generate_getters -generate_leaf_getters \
		-shorten_enum_leaf_names -typedef_enum_with_defmod -enum_suffix_for_simple_union_enums \
		-yangpresence -ignore_unsupported -generate_ordered_maps=false -exclude_modules=ietf-netconf-acm \
		yang/pathpulse-*.yang yang/ietf-bfd-ip-sh*.yang yang/ietf-bfd-ip-mh*.yang yang/iana-if-type*.yang
)

gofmt -w "$work/model/model.go"
if ! $check; then
	cp "$work/model/model.go" gen/model/model.go
	exit
fi

# The embedded schema is compressed, and its octets differ from run to run.
for file in "$work/model/model.go" gen/model/model.go; do
	grep -v '^[[:space:]]*0x' "$file" | cksum
done | uniq | wc -l | grep -qx ' *1' || {
	echo "gen/model is out of date: run make generate" >&2
	exit 1
}
