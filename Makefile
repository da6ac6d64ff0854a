PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
LOWEST := .venv-lowest
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

# Without Python's bytecode on disk, each process of the tests would compile all its modules anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo check test lint lowest lowest-test debian-packages

demo: $(BIN)/streamgmti
	$(BIN)/streamgmti demo

check: lint
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test: .venv/dev-installed debian-packages
	$(BIN)/pytest -q -n 2 --dist worksteal

# The tests open the pages in Chromium, and decode STANAG 4607 with tshark.
debian-packages:
	@command -v chromium >/dev/null && command -v tshark >/dev/null || { \
		$(SUDO) apt-get update -q && $(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -q -y chromium tshark; }

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Each version of numba keeps its own compiled kernels.
lowest lowest-test: export NUMBA_CACHE_DIR := $(abspath $(LOWEST))/kernels

# The demo, and the tests, with the lowest version of every dependency that pyproject.toml allows.
lowest: $(LOWEST)/installed
	cd $(LOWEST) && bin/streamgmti demo

lowest-test: $(LOWEST)/installed debian-packages
	$(LOWEST)/bin/pytest -q -n 2 --dist worksteal

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tools/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --requirement $(LOWEST)/pins.txt --editable '.[dev]'
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(BIN)/streamgmti: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[maps]'
	touch $@

.venv/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
