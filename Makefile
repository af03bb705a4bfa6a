# make          both of the next two
# make lib      the C library, in build/ and in the Python package
# make program  the program malm, in build/
# make install  the program, the C library and its headers, under PREFIX; also takes DESTDIR and LIBDIR. uninstall removes them
# make dist     the sdist, and each system's wheel and archive for C, in dist/; TARGETS= builds only those
# make demo     solve the demo's problems
# make test     the Go, C, C++, Julia and Python tests
# make test-emulated  a few Go tests for arm64 and Windows, under qemu-user and Wine
# make lint     golangci-lint, ruff and mypy
# make bench    every figure of docs/performance.md; NIST=folder and DATA=folder add the suites that need files,
#               and PARTS= and SOLVERS= measure only those. bench-quick is a first look
# make clean    remove what these made in the checkout

GO ?= go
PYTHON ?= python3
PREFIX ?= /usr/local
LIBDIR ?= lib
GOLANGCI_VERSION := v2.12.2
VERSION := $(shell sed -n 's/^const Version = "\(.*\)"/\1/p' solver/version.go)

# Words in the names of the Go tests that run under the race detector. All of them would take too long.
THREADED_TESTS := Thread|AtOnce|Goroutine|Poll|Interrupt|Cancelled|Gram

VENV := .venv
BENCH_VENV := .venv-bench
BENCH := GO="$(GO)" $(BENCH_VENV)/bin/python -m benchmarks
folder = $(if $(2),$(1) "$(patsubst ~/%,$(HOME)/%,$(2))")
GOLANGCI ?= build/tools/$(GOLANGCI_VERSION)/golangci-lint

# setup.py builds with the same flags, so the two share Go's cache.
# The linker runs in another folder, so the script's path is absolute.
ifeq ($(shell uname -s),Darwin)
LIBRARY := libmalm.dylib
SONAME := libmalm.0.dylib
REAL_NAME := libmalm.$(VERSION).dylib
LINK_FLAGS := -Wl,-exported_symbol,_malm_* -Wl,-install_name,@rpath/$(SONAME)
else
LIBRARY := libmalm.so
SONAME := libmalm.so.0
REAL_NAME := libmalm.so.$(VERSION)
LINK_FLAGS := -Xlinker --version-script -Xlinker \"$(CURDIR)/capi/exports.map\" -Wl,-soname,$(SONAME)
endif

.PHONY: all lib program install uninstall dist demo test test-go test-race test-python lint bench bench-quick clean compilers
.PHONY: test-emulated test-linux-arm64 test-windows-x86_64
.PRECIOUS: $(VENV)/bin/pip

all: lib program

# Go decides what is out of date. The copy is renamed into place, because a running program may have the old one loaded.
lib: compilers
	CGO_ENABLED=1 $(GO) build -buildmode=c-shared -buildvcs=false -trimpath -ldflags "-s -extldflags '$(LINK_FLAGS)'" -o build/go/$(LIBRARY) ./capi
	@mkdir -p python/pymalm
	@for copy in build/$(LIBRARY) python/pymalm/$(LIBRARY); do \
		cmp -s build/go/$(LIBRARY) $$copy || { cp build/go/$(LIBRARY) $$copy.$$$$ && mv -f $$copy.$$$$ $$copy; } || exit 1; \
	done
	@test -L build/$(SONAME) || ln -s $(LIBRARY) build/$(SONAME)

# cgo loads a model's external functions.
program: compilers
	CGO_ENABLED=1 $(GO) build -buildvcs=false -trimpath -ldflags -s -o build/malm ./cmd/malm

# sudo often hides Go, and then what `make` left is installed.
install: $(if $(shell command -v $(GO) || test ! -f build/$(LIBRARY) -o ! -f build/malm && echo build),lib program)

install uninstall:
	@PREFIX="$(PREFIX)" LIBDIR="$(LIBDIR)" DESTDIR="$(DESTDIR)" VERSION=$(VERSION) \
		LIBRARY=$(LIBRARY) SONAME=$(SONAME) REAL_NAME=$(REAL_NAME) sh capi/install/install.sh $@

dist: $(VENV)/dist.installed
	GO="$(GO)" $(VENV)/bin/python -m tools.dist $(TARGETS)

demo: lib $(VENV)/scipy.installed
	$(VENV)/bin/python examples/demo.py

# Python's tests take longest, so under -j they start first.
test: test-python test-go test-race

test-go: compilers
	$(GO) test ./...
	$(GO) test -tags noasm ./solver/...

# The race detector cannot see into assembly, so the threaded dense code also runs with the portable kernels.
test-race: compilers
	$(GO) test -race ./solver/internal/team ./solver/internal/ldl
	$(GO) test -race -run '$(THREADED_TESTS)' ./solver/... ./nl
	$(GO) test -race -tags noasm -run 'Threads|Gram' ./solver/internal/kernel ./solver/internal/front

test-python: lib program $(VENV)/test.installed
	$(VENV)/bin/python -m pytest

test-emulated: test-linux-arm64 test-windows-x86_64

test-linux-arm64 test-windows-x86_64: test-%: $(VENV)/test.installed
	GO="$(GO)" $(VENV)/bin/python -m tools.trial $* --go --quick

lint: compilers $(GOLANGCI) $(VENV)/dev.installed
	$(GOLANGCI) run
	cd solver/internal/kernel/gen && "$(abspath $(GOLANGCI))" run
	$(VENV)/bin/ruff check
	$(VENV)/bin/mypy

bench: lib program $(BENCH_VENV)/installed
	$(BENCH) run $(call folder,--nist,$(NIST)) $(call folder,--data,$(DATA)) \
		$(if $(PARTS),--parts $(PARTS)) $(if $(SOLVERS),--solvers $(SOLVERS))
	$(BENCH) report

bench-quick: lib $(BENCH_VENV)/installed
	rm -rf build/bench-quick
	$(BENCH) run --results build/bench-quick --parts small dense --suites circle linear equality
	$(BENCH) run --results build/bench-quick --parts large --cases oscillator fit denoise
	$(BENCH) report --results build/bench-quick --print

clean:
	rm -rf build dist $(VENV) $(BENCH_VENV) python/*.egg-info python/pymalm/$(LIBRARY)

compilers:
	@command -v $(GO) >/dev/null || { echo "MALM needs Go, and '$(GO)' was not found. Install it from https://go.dev/dl/." >&2; exit 1; }
	@set -- $$($(GO) env CC); command -v "$$1" >/dev/null || { echo "MALM needs a C compiler, and '$$1' was not found. Install gcc or clang: 'apt install build-essential' or 'xcode-select --install'." >&2; exit 1; }

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

# Installs the package in place, with the extra that the stamp is named after.
$(VENV)/%.installed: pyproject.toml | $(VENV)/bin/pip lib
	GO="$(GO)" $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[$*]"
	@touch $@

$(BENCH_VENV)/installed: pyproject.toml | lib
	$(PYTHON) -m venv $(BENCH_VENV)
	GO="$(GO)" $(BENCH_VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[bench]"
	@touch $@

build/tools/%/golangci-lint:
	GOBIN="$(CURDIR)/$(@D)" $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$*
