PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test
BIN := $(VENV)/bin

.PHONY: demo test test-thorough test-all lint docs

demo: $(VENV)/.ready  ## Solve a generated grid in full and reduced
	$(BIN)/pypsa-ward demo

test: $(VENV)/.ready  ## Run the quick tests
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal -m "not slow and not thorough" $(ARGS)

test-thorough: $(VENV)/.ready  ## Run the tests that CI adds to the quick ones
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal -m "thorough and not slow" $(ARGS)

test-all: $(VENV)/.ready  ## Run every test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal $(ARGS)

lint: $(VENV)/.ready  ## Style, types and the direction of imports
	$(BIN)/python -m pip install --quiet --editable ".[lint]"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.ready  ## Build the manual into site/
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	$(BIN)/mkdocs build --strict

$(VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@
