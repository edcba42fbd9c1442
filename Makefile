PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-bounds lint bench

demo: .venv/installed-core
	$(BIN)/intertick demo

# Two processes fill the cores, and idle threads of linear algebra would spin against them.
test test-bounds: export OPENBLAS_NUM_THREADS := 1

# Tests of one folder share a process, and with it compiled kernels.
test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup

# Compiled code does not check its indexes, so a state array that is too short passes `make test`.
# Every kernel is compiled anew, so with little optimisation.
test-bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 NUMBA_OPT=1 $(BIN)/pytest -n 2 --dist loadgroup \
		tests/conformance/test_invariants.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/import_cycles.py intertick

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed-core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@
