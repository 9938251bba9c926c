PYTHON ?= python3
BIN := .venv/bin
NEWEST := .venv/newest
LOWEST := .venv/lowest
LOWEST_TESTS ?= tests/io tests/api tests/solvers tests/model tests/forecast tests/report tests/cli
DEPRECATIONS := -W error::DeprecationWarning -W error::PendingDeprecationWarning -W error::FutureWarning

.PHONY: demo bench test test-slow test-newest test-lowest lint format

demo: .venv/.run
	$(BIN)/mpiexec -n 2 $(BIN)/msplan solve scenarios/us-charging --bundles 6 --out plan

bench: .venv/.run
	$(BIN)/python launch/benchmark.py

# Compiling first uses every core. Otherwise one test process would wait while the other compiles.
test: .venv/.dev
	$(BIN)/msplan doctor --compile
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: .venv/.dev
	$(BIN)/pytest -n 2 -m slow

test-newest:
	$(or $(NEWEST_PYTHON),$(PYTHON)) -m venv --clear $(NEWEST)
	$(NEWEST)/bin/pip install -q -e '.[mpich,dev]'
	$(NEWEST)/bin/pytest -n 2 -m "not slow" $(DEPRECATIONS)

# pip cannot ask for the lowest versions, so uv installs them.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install -q uv
	$(LOWEST)/bin/uv pip install -q --python $(LOWEST)/bin/python --resolution lowest-direct -e '.[mpich,dev]'
	$(LOWEST)/bin/msplan doctor --compile
	$(LOWEST)/bin/pytest -n 2 -m "not slow" $(LOWEST_TESTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy msplan
	$(BIN)/lint-imports

format: .venv/.dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("msplan needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: setup.cfg | $(BIN)/pip
	$(BIN)/pip install -e '.[mpich]'
	touch $@

.venv/.dev: setup.cfg | $(BIN)/pip
	$(BIN)/pip install -e '.[mpich,dev]'
	touch $@ .venv/.run
