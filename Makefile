# Each target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
CASE ?= examples/four_bus.toml
OUTPUT ?= build/four_bus

.PHONY: guards test lint benchmarks generated

guards: .venv/product
	$(BIN)/freqguard generate $(CASE) -o $(OUTPUT)
	$(BIN)/freqguard verify $(OUTPUT)

test: .venv/tests
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/tests
	$(BIN)/python examples/benchmarks/run_all.py

# Solves the committed output again.
generated: .venv/product
	for name in $(notdir $(wildcard generated/*)); do \
		$(BIN)/freqguard generate examples/$$name.toml -o generated/$$name || exit; \
	done

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@ .venv/product
