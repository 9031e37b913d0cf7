PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-slow validate lint bench bench-long

run: $(VENV)/.core
	$(BIN)/fertjax fit wpp2022 --out results

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow and not sweep"

test-slow: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadfile -m "slow and not sweep"

# PART is a folder or file under tests, as in PART=schedules/test_modes.py.
validate: $(VENV)/.test
	$(BIN)/pytest -n 2 -m sweep tests/$(PART)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	-tools/system-packages Rscript r-cran-mgcv
	$(BIN)/python -m benchmarks.schedules
	$(BIN)/python -m benchmarks.forecasts
	$(BIN)/python -m benchmarks.apc
	$(BIN)/python -m benchmarks.startup

bench-long: $(VENV)/.core
	$(BIN)/python -m benchmarks.stages
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.curves

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
