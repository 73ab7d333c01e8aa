#!/usr/bin/env bash
# Runs the npm package http-cache-tests through examples/proxy on loopback, and
# prints the score, first in memory and then with a folder. It fails if a test in
# passing.txt no longer passes; with --update it adds to that list. It needs Go,
# Node and npm.
set -euo pipefail
cd "$(dirname "$0")/../.."

if [ $# -gt 1 ] || [ "${1:---update}" != --update ]; then
	echo "run.sh takes only --update, not: $*" >&2
	exit 2
fi

version=0.4.5
suite="${XDG_CACHE_HOME:-$HOME/.cache}/lrumap/http-cache-tests-$version"
if [ ! -e "$suite/installed" ]; then
	mkdir -p "$suite"
	npm install --prefix "$suite" --ignore-scripts --no-audit --no-fund --loglevel=error "http-cache-tests@$version"
	touch "$suite/installed"
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
go build -o "$work/proxy" ./examples/proxy
score() { node --no-warnings httpcache/conformance/score.mjs "$suite/node_modules/http-cache-tests" "$work" "$@"; }
echo "== in memory"
score "$@"
echo "== with a folder"
score --dir | grep -v '^  '
