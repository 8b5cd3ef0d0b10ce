# TORCH_INDEX names a package index to take torch from, such as the one for its small CPU build.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo install test test-long lint clean

demo: install
	$(BIN)/tickwatch demo

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest

test-long: .venv/installed-dev
	$(BIN)/pytest -m long

# mypy finds a package by its folder's name, so it looks at the root through a link.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/types && ln -sfn ../.. build/types/tickwatch
	$(BIN)/mypy; status=$$?; rm build/types/tickwatch; exit $$status
	$(BIN)/lint-imports

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tickwatch needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; torch makes this take a few minutes."
	$(if $(TORCH_INDEX),$(PIP) --index-url $(TORCH_INDEX) --no-deps torch)
	$(PIP) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --editable '.[dev]'
	touch $@
