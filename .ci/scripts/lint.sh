#!/bin/bash
# Lints the JavaScript and Python files, and checks the types of those that are not tests.
# The files in unchecked.txt are older than this check. Add none to them.
set -euo pipefail
cd "$(dirname "$0")/../.."
tools=.ci/scripts
npm ci --prefix "$tools" --silent --no-audit --no-fund

lint_js() { "$tools/node_modules/.bin/eslint" --config "$tools/eslint.config.mjs" --max-warnings 0 "$@"; }

lint_py() { flake8 --max-line-length 120 "$@"; }

# A file asks for its own check, so that the older ones that it imports get none.
types_js() {
	local missing
	missing=$(grep -L '^// @ts-check$' "$@" || true)
	if [ -n "$missing" ]; then
		echo "these must start with // @ts-check: $missing"
		return 1
	fi
	"$tools/node_modules/.bin/tsc" --noEmit --allowJs --strict --target es2023 --module es2022 --moduleResolution bundler --skipLibCheck "$@"
}

types_py() { mypy --strict --follow-imports silent --cache-dir /dev/null "$@"; }

# check has a tool find a known fault in faulty/, and then pass the files that match.
check() {
	local tool=$1 sample=$2 fault=$3 files
	shift 3
	if output=$("$tool" "$tools/faulty/$sample" 2>&1) || [[ $output != *"$fault"* ]]; then
		echo "$tool does not find $fault in $sample: $output"
		return 1
	fi
	mapfile -t files < <(git ls-files --cached --others --exclude-standard -- "$@" ":!$tools/faulty" | grep -vxFf "$tools/unchecked.txt")
	if [ "${#files[@]}" -gt 0 ]; then
		"$tool" "${files[@]}"
	fi
	echo "$tool: files passed: ${#files[@]}"
}

not_tests=(':!e2e' ':!*/testdata/*' ':!*.test.js' ':!*/test_*.py' ":!$tools")
check lint_js sample.js no-unused-vars '*.js' '*.mjs'
check types_js sample.js TS2322 '*.js' '*.mjs' "${not_tests[@]}"
check lint_py sample.py F401 '*.py'
check types_py sample.py return-value '*.py' "${not_tests[@]}"
