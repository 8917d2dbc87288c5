PYTHON ?= python3
VENV ?= .venv
MESA ?= 3.4.2
BIN = $(VENV)/bin

.PHONY: demo test test-mesa docs bench

demo: $(VENV)/.installed
	$(BIN)/lotka compare ackleh --seed 1 --out results/demo --overwrite

# With its cache, ruff can pass an order of imports that it refuses in a clean checkout.
test: $(VENV)/.installed-test
	$(BIN)/ruff check --no-cache .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n auto --dist worksteal

# The Mesa tests on another release, which shadows the installed one. Mesa 3.4 needs Python 3.12.
test-mesa: $(VENV)/.installed-test
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target $(VENV)/mesa-$(MESA) mesa==$(MESA)
	PYTHONPATH=$(abspath $(VENV))/mesa-$(MESA) $(BIN)/pytest tests/abm/test_mesa*.py

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lotka needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
