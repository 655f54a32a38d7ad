PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadfile

# Tests start many processes, which should neither compile JAX's source anew nor compete for cores.
unexport PYTHONDONTWRITEBYTECODE
export OPENBLAS_NUM_THREADS := 1
INSTALL := install --quiet --no-compile --disable-pip-version-check

.PHONY: demo test test-slow test-lowest lint

demo: $(VENV)/.runtime
	$(BIN)/jaxfourier price

test: $(VENV)/.test
	$(BIN)/python $(PYTEST) -m "not slow"

test-slow: $(VENV)/.test
	$(BIN)/python $(PYTEST) -m slow

test-lowest: $(LOWEST)/.pinned
	$(LOWEST)/bin/python $(PYTEST) -m "not slow"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip $(INSTALL) --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip $(INSTALL) --editable ".[test]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip $(INSTALL) --editable ".[dev]"
	touch $@

$(LOWEST)/.pinned: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip $(INSTALL) --constraint $(LOWEST)/pins.txt --editable ".[test]"
	touch $@
