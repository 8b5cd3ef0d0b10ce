# With TORCH=cpu, the first install takes torch's small CPU build.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo install test test-long fuzz lint weights clean

demo: install
	$(BIN)/tickwatch demo

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest

test-long: .venv/installed-dev
	$(BIN)/pytest -m long

fuzz: .venv/installed-dev
	$(PIP) atheris
	$(BIN)/python tests/fuzz.py messages -max_total_time=300
	$(BIN)/python tests/fuzz.py files -max_total_time=300

# mypy finds a package by its folder's name, so it looks at the root through a link.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/types && ln -sfn ../.. build/types/tickwatch
	$(BIN)/mypy; status=$$?; rm build/types/tickwatch; exit $$status
	$(BIN)/lint-imports

weights: .venv/installed
	$(BIN)/python -m tickwatch.evaluation.simulation.starting_weights

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tickwatch needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv; torch makes this take a few minutes."
ifdef TORCH
	$(PIP) uv
	$(BIN)/uv pip install --python .venv --constraint constraints.txt --no-deps --torch-backend $(TORCH) torch
endif
	$(PIP) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) --editable '.[dev]'
	touch $@
