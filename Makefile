# Everything is installed under .venv and build. docs/testing.md describes the targets.

PYTHON ?= python3
PRESET ?= test
CLANG ?= $(firstword $(shell command -v clang++-16 clang++) clang++)
STEPS ?= 100000000
SEED ?= 3
DURATION ?= 600
RELEASE := 385a48bce2da4c40a140cec2aef4c019f2f16b59
LEAN_VERSION := $(shell sed 's/.*:v//' tests/proof/lean-toolchain)

# Its parts are independent, and each leaves a core idle for minutes.
ifeq ($(MAKECMDGOALS),test)
MAKEFLAGS += --jobs=2 --output-sync=target
endif

BIN := $(CURDIR)/.venv/bin
LEAN_HOME := $(CURDIR)/build/lean-$(LEAN_VERSION)
export PATH := $(BIN):$(PATH)
# Ninja would try to join make's job server, whose pipe it cannot use.
unexport MAKEFLAGS
# The tests start hundreds of interpreters, which would each compile every module that they import.
unexport PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX := $(CURDIR)/build/pycache
# Looked up late, since `setup` may install it. Relative paths let all checkouts share one cache.
export CMAKE_CXX_COMPILER_LAUNCHER = $(shell command -v ccache)
export CCACHE_BASEDIR := $(CURDIR)
# A build folder reads that variable only when it is new.
LAUNCHER = -DCMAKE_CXX_COMPILER_LAUNCHER=$(CMAKE_CXX_COMPILER_LAUNCHER)
CMAKE = $(BIN)/cmake --log-level=WARNING $(LAUNCHER)
CONFIGURE = $(CMAKE) -Dpybind11_DIR="$$($(BIN)/pybind11-config --cmakedir)" --preset
JS_BIN := tests/browser/node_modules/.bin
CXX_FILES = $(shell find framework monoids plugins python tests docs -name '*.[ch]pp')

.PHONY: test test-cpp test-python test-clang setup install lint lint-cpp lint-python format soak bench
.PHONY: fuzz test-cmake test-pip test-threads net-programs release-program libraries ccache
.PHONY: long-run proof lean test-browser test-integrations lint-js chromium npm programs

# The Python tests run one at a time and take longest, so they start first and the rest give way.
test: test-python test-cpp test-cmake

test-cpp: net-programs
	nice $(BIN)/cmake --build build/$(PRESET) --target all
	$(BIN)/ctest --test-dir build/$(PRESET) --parallel 2 --output-on-failure --no-tests=error

test-python: install build/nats net-programs release-program
	HANDOFF_CPP_PROGRAMS=build/$(PRESET)/tests $(BIN)/pytest tests/python

# Both kinds of test use these, and must not build them at once.
net-programs: setup
	$(CONFIGURE) $(PRESET)
	$(BIN)/cmake --build build/$(PRESET) --target handoff_net_tests example_server

# The last release's C++ server and client. Without its commit this builds nothing, and the tests
# that need them say so.
release-program: setup
	if git cat-file -e $(RELEASE) 2> /dev/null; then \
	  $(CMAKE) -G Ninja -S tests/net/release -B build/release \
	    -DRELEASE=$(RELEASE) -DPython_EXECUTABLE=$(BIN)/python && $(BIN)/cmake --build build/release; \
	fi

# Under build/, the consumers have the same relative paths on each run, as ccache needs.
test-cmake: setup
	nice $(BIN)/pytest --basetemp=build/consumers tests/install/test_cmake.py

test-pip: .venv/ready
	$(BIN)/pytest tests/install/test_pip.py

test-browser: install chromium
	flock .venv/ready $(BIN)/pip install --quiet --no-compile -r tests/browser/requirements.txt
	$(BIN)/pytest tests/browser $(ARGS)

test-integrations: install programs
	flock .venv/ready $(BIN)/pip install --quiet --no-compile -r tests/integrations/requirements.txt
	$(BIN)/pytest tests/integrations $(ARGS)

test-threads: setup
	$(CONFIGURE) threads
	$(BIN)/cmake --build build/threads --target handoff_net_tests
	build/threads/tests/handoff_net_tests

test-clang: setup
	$(CONFIGURE) clang -DCMAKE_CXX_COMPILER=$(CLANG)
	$(BIN)/cmake --build build/clang --target handoff_headers handoff_examples
	$(BIN)/ctest --test-dir build/clang --output-on-failure --no-tests=error -R '^example: '

proof lean: export PATH := $(LEAN_HOME)/bin:$(PATH)
proof: .venv/ready lean
	$(BIN)/pytest tests/proof $(ARGS)

lint: lint-cpp lint-python lint-js

lint-cpp: setup
	$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	$(CONFIGURE) lint
	$(BIN)/python $(BIN)/run-clang-tidy.py -quiet -p build/lint -clang-tidy-binary $(BIN)/clang-tidy

lint-python: setup
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy --strict python/handoff

lint-js: $(JS_BIN)/tsc
	$(JS_BIN)/biome ci --error-on-warnings
	$(JS_BIN)/tsc --project tests/browser

format: setup $(JS_BIN)/tsc
	$(BIN)/clang-format -i $(CXX_FILES)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(JS_BIN)/biome check --write

soak: setup
	$(CONFIGURE) test
	$(BIN)/cmake --build build/test --target handoff_soak
	build/test/tests/handoff_soak $(STEPS) $(SEED)

long-run: install release-program
	$(BIN)/python tests/soak/long_run.py --seconds $(DURATION) --seed $(SEED) $(ARGS) \
	  $$(test -x build/release/handoff_release && echo --released build/release/handoff_release)

fuzz: install
	$(BIN)/pip install --quiet atheris
	$(BIN)/python tests/fuzz/run.py --compiler $(CLANG) $(ARGS)

bench: .venv/ready libraries
	$(BIN)/pip install --quiet -r tests/benchmarks/requirements.txt
	$(BIN)/python tests/benchmarks/run.py $(ROWS)

# Without isolation the headers stay where they were, so a second build compiles only what changed.
install: setup
	SKBUILD_BUILD_DIR=build/python CMAKE_ARGS="$(LAUNCHER) $(CMAKE_ARGS)" \
	  $(BIN)/pip install --quiet --no-build-isolation '.[dev]'

setup: .venv/ready build/catch2 libraries ccache

# Only one apt may run at a time, so each waits for a lock on this file.
apt_install = flock Makefile sh -c 'apt-get update -qq \
  && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $(1)'

LIBRARIES := libsqlite3-dev libssl-dev
libraries:
	@$(CXX) -E -x c++ -include sqlite3.h -include openssl/opensslv.h /dev/null > /dev/null 2>&1 \
	  || { $(call apt_install,$(LIBRARIES)); } \
	  || { echo "Install the headers of SQLite and OpenSSL (Debian: $(LIBRARIES))" >&2; exit 1; }

ccache:
	@command -v ccache > /dev/null \
	  || { test "$$(id -u)" = 0 && $(call apt_install,ccache); } \
	  || echo "Going on without ccache. Install it, and later builds will be faster." >&2

chromium:
	@command -v "$${CHROMIUM:-chromium}" > /dev/null \
	  || $(call apt_install,chromium fonts-dejavu-core) \
	  || { echo "Install chromium, or set CHROMIUM to the path of a browser like it." >&2; exit 1; }

# Where no init system runs, as in a container, these packages start no service.
programs:
	@{ command -v prometheus && command -v redis-server; } > /dev/null \
	  || $(call apt_install,prometheus redis-server) \
	  || { echo "These tests need prometheus and redis-server on PATH." >&2; exit 1; }

npm:
	@command -v npm > /dev/null || $(call apt_install,npm) \
	  || { echo "Checking the JavaScript needs Node.js 18 or later, with npm." >&2; exit 1; }

$(JS_BIN)/tsc: tests/browser/package-lock.json | npm
	cd tests/browser && npm ci --no-audit --no-fund --ignore-scripts
	touch $@

# The requirements come before the package, so that C++ work need not wait for it to compile.
define LIST_REQUIREMENTS
import tomli
with open("pyproject.toml", "rb") as file:
    config = tomli.load(file)
project = config["project"]
extras = project["optional-dependencies"].values()
for name in sum(extras, config["build-system"]["requires"] + project.get("dependencies", [])):
    if not name.startswith(project["name"]):
        print(name)
endef
export LIST_REQUIREMENTS

.venv/ready: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet tomli
	$(BIN)/python -c "$$LIST_REQUIREMENTS" > .venv/requirements.txt
	$(BIN)/pip install --quiet --no-compile -r .venv/requirements.txt
	touch $@

# Debian's package is only unpacked, which needs no root and starts no service.
build/nats:
	mkdir -p $@.new
	command -v nats-server > /dev/null || (cd $@.new && apt-get download -qq nats-server && dpkg-deb -x *.deb .) \
	  || { echo "The tests need nats-server: put it on PATH, or run apt-get update." >&2; exit 1; }
	mv $@.new $@

# Later builds of Catch2 on conda-forge need a newer libstdc++ than g++ 12 has. Where this leaves
# the folder empty, CMake looks on the system and then downloads the source.
build/catch2:
	if command -v micromamba > /dev/null; then \
	  micromamba create --quiet --yes --no-deps -p $(CURDIR)/$@ -c conda-forge catch2=3.5.4; \
	else mkdir -p $@; fi

# Lean is only interpreted here, so the C compiler that its package asks for is left out.
lean:
	@if ! (cd tests/proof && lean --version) 2> /dev/null | grep -qF 'version $(LEAN_VERSION),'; then \
	  command -v micromamba > /dev/null || { \
	    echo "The proofs need Lean $(LEAN_VERSION). Put it, elan or micromamba on PATH." >&2; exit 1; }; \
	  micromamba create --quiet --yes --no-deps -p $(LEAN_HOME) -c conda-forge \
	    lean4=$(LEAN_VERSION) libstdcxx libgcc libuv gmp; \
	fi
