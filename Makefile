PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo test lint debian-packages

demo: $(BIN)/streamgmti
	$(BIN)/streamgmti demo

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

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(BIN)/streamgmti: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[maps]'
	touch $@

.venv/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
