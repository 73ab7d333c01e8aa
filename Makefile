MODULES := $(patsubst %/go.mod,%,$(wildcard ./go.mod */go.mod))

# each runs a command in every module, and stops at the first failure.
each = @set -e; for module in $(MODULES); do echo "== $$module: $(1)"; (cd $$module && $(1)); done

.PHONY: test check lint

# The race detector is too slow for a million entries or a whole trace, so the
# root package runs once more without it.
test:
	$(call each,go test -race -shuffle=on -short $(TESTFLAGS) ./...)
	go test -shuffle=on $(TESTFLAGS) .

check:
	$(call each,go build ./... && go vet ./... && go mod tidy -diff)
	@grep -qx 'go 1.25.0' go.mod || { echo "go.mod must say go 1.25.0, not $$(grep '^go ' go.mod)"; exit 1; }

lint:
	$(call each,golangci-lint run ./...)
