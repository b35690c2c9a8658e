# build, demo and test need only Go. CONTRIBUTING.md says what the others need.

SHELL = bash
.SHELLFLAGS = -o pipefail -c

GO ?= go
# SHARED holds the standard YANG modules in yang/, routers' packets in captures/, and backbones in topologies/.
SHARED ?= ../shared
LINT_VERSION := v2.15.0
LINTER ?= bin/tools/$(LINT_VERSION)/golangci-lint
# install writes under $(DESTDIR)$(PREFIX).
PREFIX ?= /usr/local
# package writes into DIST. Set VERSION to override the one that git gives.
ARCHS ?= amd64 arm64
DIST ?= dist

export GO PREFIX DESTDIR ARCHS DIST VERSION
export CGO_ENABLED = 0
# With the same flags, all targets share what they compile.
export GOFLAGS += -trimpath
# Property tests draw the same cases each time. Set another seed to explore.
export RAPID_SEED ?= 5880

.PHONY: build install uninstall package package-cache demo test race race-build lint lint-scripts interop guest guest-run guest-skip backbone backbone-ldp backbone-sr fuzz soak bench generate check-generated clean

build:
	$(GO) build -o bin/pathpulse ./cmd/pathpulse

install:
	deploy/package/install.sh

uninstall:
	deploy/package/install.sh --remove

package:
	deploy/package/package.sh

# This compiles what package needs, and writes nothing but Go's build cache.
package-cache:
	for arch in $(ARCHS); do GOOS=linux GOARCH=$$arch $(GO) build ./cmd/cli || exit; done

demo: build
	bin/pathpulse lab demo

UNIT = $$($(GO) list ./... | grep -v /e2e) ./e2e/bench
# Tests mostly wait for timers, so this many run at once, on any number of cores.
UNIT_FLAGS = -timeout 30m -parallel 8
E2E_FLAGS = -count=1 -timeout 30m -parallel 5
# This shows failures whole, and only counts the packages that pass.
COUNT_PASSES = awk '/^ok /{n++; next} !/^\? /{print} END{print n+0, "packages passed"}'

# The end-to-end tests run after the others, so that they have the machine.
test:
	@PATHPULSE_SHARED='$(abspath $(SHARED))' $(GO) test $(UNIT_FLAGS) $(UNIT) | $(COUNT_PASSES)
	$(GO) test $(E2E_FLAGS) ./e2e

race:
	@CGO_ENABLED=1 $(GO) test -race $(UNIT_FLAGS) $(UNIT) | $(COUNT_PASSES)
	$(GO) test -count=1 -timeout 15m -parallel 1 -run '^TestChaos$$' ./e2e -race-binary

race-build:
	@CGO_ENABLED=1 $(GO) build -race $(UNIT)

lint-scripts:
	.ci/scripts/lint.sh

lint: $(LINTER)
	$(LINTER) run ./...
	$(GO) vet -tags interop,bench ./...
	GOOS=darwin $(GO) build -gcflags='all=-N -l' ./...

$(LINTER):
	GOBIN='$(abspath $(@D))' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

OUTSIDE = PATHPULSE_BIN='$(abspath bin/pathpulse)' PATHPULSE_SHARED='$(abspath $(SHARED))'

# As root, agents use the kernel's packet path. So the tests run once more on sockets, but for
# those that call rig.Once.
ON_SOCKETS = PATHPULSE_TEST_PACKET_PATH=sockets

interop: build
	e2e/interop/install.sh
	agent/internal/offload/bpf/build.sh --check
	released=$$(e2e/released.sh) && PATHPULSE_TEST_RELEASED=$$released $(OUTSIDE) $(GO) test -count=1 -timeout 30m -tags interop ./e2e/interop
	$(GO) test -count=1 -tags interop ./controller/internal/reserved
	released=$$(e2e/released.sh) && PATHPULSE_TEST_RELEASED=$$released $(ON_SOCKETS) $(GO) test $(E2E_FLAGS) ./e2e
	$(ON_SOCKETS) $(OUTSIDE) $(GO) test -count=1 -timeout 30m -tags interop ./e2e/interop
	$(MAKE) guest
	$(MAKE) package-cache
	$(OUTSIDE) $(GO) test -count=1 -timeout 15m -tags interop ./e2e/install

# A guest has one processor, so two share the tests: one runs these, and one skips them.
FIRST_GUEST = ^Test(LDP|TheFRRPage|TheKernelPathOnEachKindOfDevice)$$
# Debian 12's own kernel has no tcx. There the doctor must say so, and sessions must run on sockets.
WITHOUT_TCX = PATHPULSE_TEST_KERNEL=linux-image-amd64

guest: build
	$(MAKE) -j2 guest-run guest-skip
	$(WITHOUT_TCX) $(OUTSIDE) $(GO) test -count=1 -timeout 15m -tags interop -run '^TestDoctorSays' ./e2e/vm

guest-run guest-skip: guest-%:
	$(OUTSIDE) $(GO) test -count=1 -timeout 30m -tags interop -$* '$(FIRST_GUEST)' ./e2e/vm

# Each run boots a guest for each IGP, side by side.
RUNS ?= 3
PARTS_ldp = ldp|stacked
PARTS_sr = sr|static

backbone: build
	for run in $$(seq $(RUNS)); do $(MAKE) -j2 --keep-going --output-sync backbone-ldp backbone-sr || exit; done

backbone-ldp backbone-sr: backbone-%:
	$(OUTSIDE) $(GO) test -count=1 -timeout 60m -tags interop -v -run '^TestBackbone$$/^($(PARTS_$*))$$' ./e2e/vm -backbone

# FUZZ picks targets by folder or name. The script says what else can be set.
fuzz:
	e2e/fuzz.sh '$(FUZZ)'

# The chaos test of the cluster, for long enough to show a leak. The logs stay in _artifacts.
SOAK ?= 30m

soak:
	$(GO) test ./e2e -count=1 -timeout 0 -run '^TestChaos$$' -v -artifacts -soak $(SOAK) -seed $(RAPID_SEED)

bench: build
	$(OUTSIDE) $(GO) test -p 1 -timeout 90m -tags interop,bench -run '^$$' -bench . -benchtime 1x ./e2e/bench ./controller/internal/monitor ./controller/internal/grey ./e2e/interop

generate:
	gen/generate.sh $(SHARED)/yang
	agent/internal/offload/bpf/build.sh

check-generated:
	gen/generate.sh --check $(SHARED)/yang

clean:
	rm -rf bin dist
