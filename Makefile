PYTHON ?= python3
VENV ?= .venv
FAULTS ?= 300
BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# The tests start hundreds of processes. None should have to compile the sources again, or spin up BLAS threads.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest
export PATH := $(BIN):$(PATH)

.PHONY: demo help install install-dev test test-fast test-long lint generate docs package-check bench bench-age faults

demo: install  ## Everything on this machine, on a simulated market
	@exec $(BIN)/cds-alarm demo

help:  ## This list
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 16

install: $(VENV)/.compiled

install-dev: $(VENV)/.compiled $(VENV)/.installed-dev

# Tests with a server often wait, so several run side by side even on two cores.
test: install-dev  ## The fast tests, and each main path on real Kafka, Redis, Alertmanager and Chromium
	$(PYTEST) --numprocesses 3 -m 'not long'

test-fast: install-dev  ## The quick tests, which need no server and no vendor data
	$(PYTEST) --numprocesses 2 -m 'not smoke and not long'

test-long: install-dev  ## The tests that `make test` leaves out
	$(PYTEST) --numprocesses 4 -m long

lint: $(VENV)/.installed-dev  ## ruff, mypy (strict) and import-linter
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

generate: $(VENV)/.installed-dev  ## schemas/ and the settings reference
	$(BIN)/python -m schemas.generate
	$(BIN)/python -m docs.generate

docs: $(VENV)/.installed-dev  ## The manual as a site, in site/
	$(BIN)/mkdocs build --strict

package-check: $(VENV)/.installed-dev  ## Install from a wheel and from git, elsewhere, and run the result
	$(BIN)/python -m tests.package_check

bench: install-dev  ## Speed beside its rivals and release 0.1; needs Java, Maven and Redis
	$(BIN)/python -m benchmarks.stream

bench-age: install-dev  ## Start-up and memory after ten years, against one; needs Java and Maven
	$(BIN)/python -m benchmarks.age

faults: install-dev  ## FAULTS=300 mixed faults on three brokers; needs Java, Maven and Redis
	$(BIN)/python -m tests.faults.mixed --faults $(FAULTS)

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cds-alarm needs Python 3.11 or later")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.[demo]'
	@touch $@

$(VENV)/.compiled: $(VENV)/.installed
	$(BIN)/python -m stream_app.agents.fill_cache
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(INSTALL) --editable '.[demo,dev]'
	@touch $@
