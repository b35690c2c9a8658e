# build, demo and test need only Go. CONTRIBUTING.md says what the others need.

GO ?= go
# SHARED holds the standard YANG modules in yang/ and routers' packets in captures/.
SHARED ?= ../shared
LINT_VERSION := v2.15.0
LINTER ?= bin/tools/$(LINT_VERSION)/golangci-lint

export CGO_ENABLED = 0
# With the same flags, all targets share what they compile.
export GOFLAGS += -trimpath
# Property tests draw the same cases each time. Set another seed to explore.
export RAPID_SEED ?= 5880

.PHONY: build demo test race race-build lint interop bench generate check-generated clean

build:
	$(GO) build -o bin/pathpulse ./cmd/pathpulse

demo: build
	bin/pathpulse lab demo

# The end-to-end tests run after the others, so that they have the machine.
UNIT = $(shell $(GO) list ./... | grep -v /e2e)

test:
	$(GO) test $(UNIT)
	$(GO) test -count=1 -timeout 15m ./e2e

race:
	CGO_ENABLED=1 $(GO) test -race $(UNIT)

race-build:
	CGO_ENABLED=1 $(GO) build -race $(UNIT)

lint: $(LINTER)
	$(LINTER) run ./...
	$(GO) vet -tags interop,bench ./...
	GOOS=darwin $(GO) build -gcflags='all=-N -l' ./...

$(LINTER):
	GOBIN=$(abspath $(@D)) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

OUTSIDE = PATHPULSE_BIN=$(abspath bin/pathpulse) PATHPULSE_SHARED=$(abspath $(SHARED))

interop: build
	e2e/interop/install.sh
	$(OUTSIDE) $(GO) test -count=1 -timeout 15m -tags interop ./e2e/interop

bench: build
	$(OUTSIDE) $(GO) test -p 1 -timeout 30m -tags interop,bench -run '^$$' -bench . -benchtime 1x ./e2e/bench ./controller/internal/monitor ./e2e/interop

generate:
	gen/generate.sh $(SHARED)/yang

check-generated:
	gen/generate.sh --check $(SHARED)/yang

clean:
	rm -rf bin
