#!/bin/sh
# Builds pathpulse and installs it under $DESTDIR$PREFIX, or with --remove takes
# it out again. The Makefile runs it, from the top of the checkout.
#
# It builds in BUILD_DIR, or else in a temporary folder, so that installing as
# root leaves nothing of root's in the checkout.
set -eu
umask 022

case $PREFIX in
/*) root=${DESTDIR:-}$PREFIX ;;
*)
	echo "PREFIX \"$PREFIX\" must be an absolute path" >&2
	exit 1
	;;
esac

# Debian's zsh looks in one folder under /usr, and in another under /usr/local.
zsh=site-functions
[ "$PREFIX" != /usr ] || zsh=vendor-completions

# each_file calls a function with the mode, source and place of every file.
each_file() {
	"$1" 755 "$built/pathpulse" bin/pathpulse
	"$1" 644 "$built/pathpulse.1.gz" share/man/man1/pathpulse.1.gz
	"$1" 644 "$built/pathpulse.bash" share/bash-completion/completions/pathpulse
	"$1" 644 "$built/pathpulse.zsh" "share/zsh/$zsh/_pathpulse"
	"$1" 644 "$built/pathpulse.fish" share/fish/vendor_completions.d/pathpulse.fish
	"$1" 644 deploy/package/sysusers.conf lib/sysusers.d/pathpulse.conf
	for daemon in agent controller; do
		"$1" 644 "$built/pathpulse-$daemon.service" "lib/systemd/system/pathpulse-$daemon.service"
	done
	for file in LICENSE README.md CHANGELOG.md docs/*.* deploy/*.yaml deploy/grafana/* deploy/nats/* deploy/prometheus/alerts.yaml; do
		"$1" 644 "$file" "share/doc/pathpulse/$file"
	done
}

build() {
	version=$(deploy/package/version.sh)
	"$GO" build -ldflags "-s -w -X $("$GO" list ./internal/host/version).release=$version" -o "$built/pathpulse" ./cmd/pathpulse
	GOOS='' GOARCH='' "$GO" run ./cmd/manual "$built" "$version"
	gzip -9nf "$built/pathpulse.1"
	# In a unit, quotes keep a space, and "%%" is a percent sign.
	binary=$(printf %s "$PREFIX/bin/pathpulse" | sed 's/%/%%/g; s/[&|\\]/\\&/g; s/.* .*/"&"/')
	for daemon in agent controller; do
		sed "s|^ExecStart=/usr/bin/pathpulse|ExecStart=$binary|" "deploy/pathpulse-$daemon.service" >"$built/pathpulse-$daemon.service"
	done
}

put() {
	mkdir -p "$(dirname "$root/$3")"
	install -m "$1" "$2" "$root/$3"
}

remove() { rm -f "$root/$3"; }

built=${BUILD_DIR:-}
if [ "${1:-}" = --remove ]; then
	each_file remove
	rm -rf "$root/share/doc/pathpulse"
	exit
fi
if [ -z "$built" ]; then
	built=$(mktemp -d)
	trap 'rm -rf "$built"' EXIT
fi
build
each_file put
