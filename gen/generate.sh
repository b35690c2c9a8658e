#!/bin/sh
# Writes gen/model and gen/oc from our modules and the standard ones in the
# directory given. With --check, it only says whether they are up to date.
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
mkdir "$work/yang" "$work/model" "$work/openconfig" "$work/oc"
cp yang/*.yang "$work/yang"
find "$standard" \( -name 'ietf-*.yang' -o -name 'iana-*.yang' \) -exec cp {} "$work/yang" \;
cp internal/model/openconfig/*.yang "$work/openconfig"
find "$standard" \( -name 'openconfig-*.yang' -o -name 'ietf-*.yang' \) -exec cp {} "$work/openconfig" \;

(
	cd "$work"
	./generator -path=yang -output_file=model/model.go -package_name=model \
		-generate_fakeroot -fakeroot_name=root -generate_simple_unions \
		-generate_getters -generate_leaf_getters \
		-shorten_enum_leaf_names -typedef_enum_with_defmod -enum_suffix_for_simple_union_enums \
		-yangpresence -ignore_unsupported -generate_ordered_maps=false -exclude_modules=ietf-netconf-acm \
		yang/pathpulse-*.yang yang/ietf-bfd-ip-sh*.yang yang/ietf-bfd-ip-mh*.yang yang/iana-if-type*.yang \
		yang/ietf-bfd-stability*.yang yang/ietf-bfd-large*.yang
	# Paths are not compressed: a yangtree has a node for each one in the schema.
	./generator -path=openconfig -output_file=oc/oc.go -package_name=oc \
		-generate_fakeroot -fakeroot_name=root -generate_simple_unions \
		-shorten_enum_leaf_names -typedef_enum_with_defmod -enum_suffix_for_simple_union_enums \
		-exclude_modules=ietf-interfaces,openconfig-interfaces \
		openconfig/openconfig-bfd*.yang openconfig/pathpulse-*.yang
)

for package in model oc; do
	made=$work/$package/$package.go
	kept=gen/$package/$package.go
	gofmt -w "$made"
	if ! $check; then
		cp "$made" "$kept"
		continue
	fi

	# The embedded schema is compressed, and its octets differ from run to run.
	for file in "$made" "$kept"; do
		grep -v '^[[:space:]]*0x' "$file" | cksum
	done | uniq | wc -l | grep -qx ' *1' || {
		echo "gen/$package is out of date: run make generate" >&2
		exit 1
	}
done
