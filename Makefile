PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile

.PHONY: install demo test test-all docs wheel replicate

.DEFAULT_GOAL := demo

install: $(VENV)/test.installed $(VENV)/docs.installed

demo: $(VENV)/examples.installed
	$(BIN)/python examples/gene_expression.py

# The tests run in two processes, whose BLAS threads would only get in each other's way.
test test-all: export OPENBLAS_NUM_THREADS = 1

test: $(VENV)/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist worksteal

test-all: $(VENV)/test.installed
	HDSIM_EXAMPLES=40 HDSIM_WHOLE_CONTRACT=1 $(BIN)/pytest -q -n 2 --dist worksteal -m "slow or not slow"

docs: $(VENV)/docs.installed
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build

# Installs the wheel apart from the checkout, and fits a model with it.
wheel: $(VENV)/test.installed
	$(BIN)/python .ci/check_wheel.py

replicate: $(VENV)/examples.installed
	$(BIN)/python -m benchmarks.replicate

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: setup.cfg | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	@touch $@
