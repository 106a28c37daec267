PYTHON ?= python3
BIN := .venv/bin
BUILD_PACKAGES := gcc libc6-dev python3-dev python3-venv libzbar0
TEST_PACKAGES := pkg-config libsystemd-dev systemd mosquitto postgresql poppler-utils chromium
PYTEST := $(BIN)/pytest -q -n 2 --dist worksteal
KERNEL_SOURCES := $(wildcard ext/*.pyx ext/*.pxd ext/loops/*.h)

.PHONY: demo test test-under-load lint bench clean

demo: .venv/.demo .venv/.kernels
	$(BIN)/waypost demo $(SCENARIO)

test: .venv/.dev .venv/.kernels
	$(PYTEST) $(ARGS)

test-under-load: .venv/.dev .venv/.kernels
	.ci/under-load $(PYTEST) -m realtime $(ARGS)

# mypy and import-linter take a package's name from its folder, so the root is shown as waypost.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@link=$$(mktemp -d) && trap 'rm -r "$$link"' EXIT && ln -s "$(CURDIR)" "$$link/waypost" && \
	cd "$$link" && "$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" -p waypost && \
	"$(CURDIR)/$(BIN)/lint-imports" "$(CURDIR)/pyproject.toml" --no-cache --no-logo

bench: bench-kernels

# `make bench-NAME` runs tests/bench/NAME.py.
bench-%: .venv/.bench .venv/.kernels
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -P -m bench.$(subst -,_,$*) $(ARGS)

clean:
	rm -rf .venv build out *.egg-info ext/*.so

$(BIN)/pip:
	.ci/packages $(BUILD_PACKAGES)
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[demo]'
	touch $@ .venv/.kernels

.venv/.dev: pyproject.toml | $(BIN)/pip
	.ci/packages $(TEST_PACKAGES)
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/.demo .venv/.kernels

.venv/.bench: .venv/.dev
	.ci/packages g++
	$(BIN)/pip install -q pyastar2d
	touch $@

.venv/.kernels: $(KERNEL_SOURCES) setup.py | .venv/.demo
	$(BIN)/pip install -q --no-deps -e .
	touch $@
