PYTHON ?= python3
VENV ?= .venv
PINS ?= requirements/dev.txt
EXTRAS ?= dev
TESTS ?=
# 1, 2, … give every search in the tests another seed.
SHIFT ?= 0

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint $(PINS)

.PHONY: run test lint docs pins

run: $(VENV)/has-package
	$(BIN)/python examples/vibration_isolator.py

# Three processes suit two cores, since many tests wait for a cluster or a program.
test: $(VENV)/has-tools
	PAGSDASK_SEED_SHIFT=$(SHIFT) $(BIN)/python -m pytest -n 3 --dist worksteal $(TESTS)

lint: $(VENV)/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/has-tools
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Needs uv.
pins:
	uv pip compile --quiet --no-header --no-annotate --python-version 3.11 pyproject.toml \
		--extra dev --output-file requirements/dev.txt
	uv pip compile --quiet --no-header --no-annotate --python-version 3.11 pyproject.toml \
		--extra dev --extra cuda13 --output-file requirements/cuda.txt
	uv pip compile --quiet --no-header --no-annotate --python-version 3.11 pyproject.toml \
		--extra slurm --extra optuna --extra sklearn --extra gest --resolution lowest-direct | \
	uv pip compile --quiet --no-header --no-annotate --python-version 3.11 pyproject.toml \
		--extra dev --constraint - --output-file requirements/lowest.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "pagsdask needs Python 3.11 or newer. Name one: make PYTHON=python3.12 $(MAKECMDGOALS)"; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/has-package: pyproject.toml $(PINS) | $(BIN)/python
	@echo "Installing pagsdask in $(VENV)"
	$(INSTALL) --editable .
	@touch $@

$(VENV)/has-tools: pyproject.toml $(PINS) | $(BIN)/python
	@echo "Installing pagsdask and its development tools in $(VENV)"
	$(INSTALL) --editable '.[$(EXTRAS)]'
	@touch $@ $(VENV)/has-package
