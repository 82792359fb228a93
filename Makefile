# Each target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
# Each is written to build/NAME. OUTPUT names another folder, for one case.
CASE ?= $(if $(OUTPUT),,examples/real_turbine.toml) examples/four_bus.toml
# CI gives --constraint .ci/constraints.txt, whose versions are for Python 3.11.
PIP_FLAGS ?=
# Only its compiled controller and its data are used, by the tests and one benchmark.
ROSCO := --only-binary :all: rosco==2.10.6
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

.PHONY: guards test slow-test lint benchmarks generated rendered constraints

guards: .venv/product
	for case in $(CASE); do \
		output=$(or $(OUTPUT),build/$$(basename $$case .toml)); \
		$(BIN)/freqguard generate $$case -o $$output && $(BIN)/freqguard verify $$output || exit; \
	done

test: .venv/tests
	$(PYTEST) -m "not slow"

slow-test: .venv/tests
	$(PYTEST) -m slow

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

# Writes the committed output again from its own proofs, with no solver.
rendered: .venv/product
	for name in $(notdir $(wildcard generated/*)); do \
		$(BIN)/freqguard upgrade generated/$$name -o build/rendered/$$name || exit; \
		cp build/rendered/$$name/* generated/$$name; \
	done

# Pins CI to the newest versions. Run it with Python 3.11.
constraints:
	$(PYTHON) -m venv --clear build/newest
	build/newest/bin/pip install --quiet --editable '.[test]'
	build/newest/bin/pip list --format freeze --exclude-editable --exclude pip --exclude setuptools \
		> .ci/constraints.txt

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable .
	touch $@

.venv/tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable '.[test]'
	$(BIN)/pip install --quiet $(PIP_FLAGS) --no-deps $(ROSCO) || echo "The ROSCO tests will skip."
	touch $@ .venv/product
