PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test
BIN := $(VENV)/bin
# The notebooks get their output on the site, except pandapower's, which needs an environment with pandas 2.
EXECUTE ?= --execute
NOTEBOOKS_TO_PAGES := PYTHONWARNINGS=ignore::FutureWarning $(BIN)/python -m nbconvert --log-level WARN --to markdown --output-dir docs/notebooks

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
	$(BIN)/python -m pip install --quiet --editable ".[docs,notebooks]"
	$(NOTEBOOKS_TO_PAGES) examples/pandapower_net.ipynb
	$(NOTEBOOKS_TO_PAGES) $(EXECUTE) $(filter-out %pandapower_net.ipynb,$(wildcard examples/*.ipynb))
	$(BIN)/zensical build --strict --clean

$(VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@
