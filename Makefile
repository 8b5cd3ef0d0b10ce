# With TORCH=cpu, torch comes in its small CPU build.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# uv is several times as quick, but does not read pip's settings. If it fails, pip takes over.
INDEX = $(or $(UV_DEFAULT_INDEX),$(PIP_INDEX_URL),$(shell $(BIN)/python -m pip config get global.index-url 2>/dev/null))
UV = $(if $(INDEX),UV_DEFAULT_INDEX='$(INDEX)') $(BIN)/uv pip install --quiet --python .venv --constraint constraints.txt
add = @$(UV) $(1) || $(PIP) $(1)
ALL_BUT_TORCH := import tomllib; \
	needed = tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]; \
	print(*(each for each in needed if not each.startswith("torch")), sep="\n")

.PHONY: demo install kernels test test-long fuzz lint weights clean

demo: .venv/installed-without-torch
	$(BIN)/tickwatch demo

install: .venv/installed

kernels: .venv/installed
	$(BIN)/tickwatch compile

# Tests spend much of their time waiting for brokers, so three processes suit two cores.
test: .venv/installed-dev kernels
	$(BIN)/pytest --numprocesses 3 --dist worksteal

test-long: .venv/installed-dev
	$(BIN)/pytest -m long

fuzz: .venv/installed-dev
	$(call add,atheris)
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

.venv/installed-without-torch: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, all but torch."
	@$(PIP) uv
	@$(BIN)/python -c '$(ALL_BUT_TORCH)' > .venv/requirements.txt
	$(call add,--requirement .venv/requirements.txt)
	$(call add,--no-deps --editable .)
	@touch $@

.venv/installed: .venv/installed-without-torch
	@echo "Installing torch."
ifdef TORCH
	@$(UV) --no-deps --torch-backend $(TORCH) torch
endif
	$(call add,--editable .)
	@touch $@

.venv/installed-dev: .venv/installed
	@echo "Installing the tools for development."
	$(call add,--editable '.[dev]')
	@touch $@
