PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)-oldest
# Tests that start a process would compile the library again, if bytecode were switched off.
PYTEST_ENV := OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=
PYTEST_FLAGS := -q -n 2 --dist worksteal

.PHONY: demo test lint docs oldest bench

demo: $(VENV)/.core
	$(BIN)/rbdo solve examples/cantilever.py

test: $(VENV)/.test
	$(PYTEST_ENV) $(BIN)/pytest $(PYTEST_FLAGS)

# mypy and the layer check cannot follow the package-dir mapping, so they read an installed copy.
lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lib build/site
	$(BIN)/pip install -q --no-deps --target build/site .
	cd build/site && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml -p rbdo_model
	cd build/site && $(abspath $(BIN))/lint-imports --no-cache --no-logo ../../pyproject.toml

# A warning, such as of a broken link, is an error.
docs: $(VENV)/.docs
	rm -rf build/docs docs/reference
	$(BIN)/sphinx-build -q -W --keep-going -d build/docs/.doctrees docs build/docs

# The tests, with every dependency at the lower bound that pyproject.toml gives it.
oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/lower_bounds.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install -q --only-binary :all: -c $(OLDEST)/constraints.txt -e ".[test]"
	$(PYTEST_ENV) $(OLDEST)/bin/pytest $(PYTEST_FLAGS)

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py --write

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -c .ci/constraints.txt -e .
	touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q $(PIP_FLAGS) -c .ci/constraints.txt -e ".[$*]"
	touch $@
