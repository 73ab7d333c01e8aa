#!/usr/bin/env bash
# Installs the last commit as a user would, and runs each package's own examples
# from an empty module: once from a git URL, and once from a proxy of module zips.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
root=github.com/lrumap/lrumap
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

git init -q --bare --initial-branch=main "$work/lrumap.git"
git -C "$checkout" push -q "$work/lrumap.git" HEAD:refs/heads/main

# Each pass has a module cache of its own, which other modules reach through the
# user's, so that nothing of this commit is left there.
others="file://$(go env GOMODCACHE)/cache/download,$(go env GOPROXY)"
export GOWORK=off GOFLAGS="${GOFLAGS:-} -modcacherw -trimpath" GONOSUMDB=$root

# use runs the examples of a package at a version, in a new module.
use() {
	local package=$1 version=$2 dir
	dir=$(mktemp -d "$work/user.XXXXXX")
	cp "$checkout${package#"$root"}/example_test.go" "$dir"
	if ! (cd "$dir" && go mod init example.com/user && go get "$package@$version" && go mod tidy &&
		go test -v .) >"$work/log" 2>&1 || ! grep -q -- '--- PASS: Example' "$work/log"; then
		cat "$work/log"
		exit 1
	fi
	go -C "$dir" list -f '{{.Module.Version}}' "$package" >"$work/$(basename "$package").version"
	echo "ok  $package $(cat "$work/$(basename "$package").version")"
}
packages=("$root" "$root"/{hashlru,httpcache,otelstats,promstats,redistier,refcount})

echo "== from git"
for package in "${packages[@]}"; do
	GOMODCACHE=$work/git GOPROXY=$others GOPRIVATE=$root GONOPROXY=$root GIT_CONFIG_COUNT=1 \
		GIT_CONFIG_KEY_0="url.file://$work/lrumap.git.insteadOf" GIT_CONFIG_VALUE_0="https://$root" use "$package" main
done

echo "== from a file proxy of the zips that go built above"
mkdir -p "$work/proxy/$(dirname $root)"
cp -r "$work/git/cache/download/$root" "$work/proxy/$root"
for package in "${packages[@]}"; do
	GOMODCACHE=$work/zips GOPROXY="file://$work/proxy,$others" use "$package" "$(cat "$work/$(basename "$package").version")"
done
