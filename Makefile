MODULES := $(patsubst %/go.mod,%,$(wildcard ./go.mod */go.mod */*/go.mod))

# each runs a command in every module, and stops at the first failure.
each = @set -e; for module in $(MODULES); do echo "== $$module: $(1)"; (cd $$module && $(1)); done

.PHONY: test test-large check api lint bench conformance soak fuzz install-check

test:
	$(call each,go test -race -shuffle=on -short $(TESTFLAGS) ./...)

# The race detector is too slow for a million entries, a whole trace or a burst on Redis.
test-large:
	go test -shuffle=on $(TESTFLAGS) . ./httpcache/...
	cd proof && go test -shuffle=on $(TESTFLAGS) .
	cd redistier && go test -shuffle=on $(TESTFLAGS) .

check:
	$(call each,go build -o /dev/null ./... && go vet ./... && go mod tidy -diff)
	@grep -qx 'go 1.25.0' go.mod || { echo "go.mod must say go 1.25.0, not $$(grep '^go ' go.mod)"; exit 1; }
	@set -e; for target in linux/386 linux/arm64 windows/amd64 darwin/arm64 js/wasm; do \
		echo "== go vet for $$target"; GOOS=$${target%/*} GOARCH=$${target#*/} go vet ./...; done
	cd proof && go test -count=1 -run ExportedAPI .

api:
	cd proof && go test -count=1 -run ExportedAPI . -add-api

lint:
	$(call each,golangci-lint run ./...)

# BENCHFLAGS=-h lists the flags.
bench:
	cd bench && LRUMAP_TRACES="$(abspath $(or $(LRUMAP_TRACES),$(wildcard ../shared/traces)))" go run . $(BENCHFLAGS)

conformance:
	bash httpcache/conformance/run.sh

soak:
	cd proof && go test -v -count=1 -run Soak -timeout 1h . -soak $(or $(SOAKTIME),10m)

fuzz:
	@set -e; grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z]*' . | while IFS=: read -r file target; do \
		(cd $$(dirname $$file) && go test -run '^$$' -fuzz "^$${target#func }$$" -fuzzminimizetime 1s -fuzztime $(or $(FUZZTIME),5m) .); done

install-check:
	bash proof/install.sh
