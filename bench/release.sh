#!/usr/bin/env bash
# Runs bench with the map of an earlier commit beside the checkout's, in one process, and
# holds each row against it. Usage: release.sh COMMIT [flags of bench]
set -euo pipefail
cd "$(dirname "$0")"
commit=${1:?usage: release.sh COMMIT [flags of bench]}
root=github.com/lrumap/lrumap
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cp ./*.go go.mod go.sum "$work"
go -C "$work" mod edit -module bench -replace "$root=$PWD/.."
mkdir "$work/release"
git -C .. archive "$commit" -- ':(glob)*.go' internal | tar -x -C "$work/release"
find "$work/release" -name '*.go' -exec perl -pi -e "s|\"$root|\"bench/release|" {} +

# The release runs no row with Inline, which it may lack.
perl -p -e "s|\"$root\"|\"bench/release\"|;" \
	-e 's/(ourContenders|newLRUMap|newTinyMap)/$1Released/g; s/name: /name: released + /;' \
	-e 's/\(config\) bool \{ return true/(c config) bool { return !c.inline/; s/.*lrumap\.Inline.*//' \
	lrumap.go >"$work/released.go"
echo "func init() { contenders, moduleDir = append(contenders, ourContendersReleased()...), \"$work\" }" >>"$work/released.go"

go -C "$work" build -o bench .
"$work/bench" "${@:2}"
