PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# pip compiles every file that it installs, on one core, which takes two thirds of its time. Python
# compiles only the files that it imports, if it may keep them.
INSTALL := -m pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-lowest test-newest validate docs pages lint bench bench-long

run: $(VENV)/.core
	$(BIN)/fertjax estimate wpp2022 --where year=2016-2021 --out results

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow and not sweep"

test-slow: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -m "slow and not sweep"

SMOKE := tests/cli/test_fit.py::test_flags_are_the_python_options \
	tests/compute/test_cache.py::test_loading_a_cached_program_prints_nothing

# The code that rests on what JAX does not promise to keep.
JAX_INTERNALS := tests/compute/test_batching.py tests/compute/test_factorings.py tests/engine/test_rewriting.py \
	tests/models/test_indices.py \
	tests/compute/test_cache.py::test_the_hosts_jax_settings_change_no_result \
	tests/compute/test_cache.py::test_a_program_moves_to_another_device_without_compiling

# The readers and one fit, on the lowest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv $(VENV)-lowest
	$(PYTHON) tools/lowest.py > $(VENV)-lowest/lowest.txt
	$(VENV)-lowest/bin/python $(INSTALL) -c $(VENV)-lowest/lowest.txt --editable . hypothesis openpyxl pytest
	$(VENV)-lowest/bin/pytest -m "not sweep" -k "not random" tests/reading tests/surveys $(SMOKE)

# One fit and the compiler's tests on a newer Python, which gets a newer JAX.
test-newest:
	tools/newest-python $(VENV)-newest
	$(VENV)-newest/bin/python $(INSTALL) --editable . pytest
	$(VENV)-newest/bin/python -m pytest $(SMOKE) $(JAX_INTERNALS)

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

# The reference, and the output and figures of the manual's examples.
pages: $(VENV)/.core
	$(BIN)/python -m tools.reference
	$(BIN)/python -m tools.walkthroughs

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
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.real_size
	$(BIN)/python -m benchmarks.rates
	$(BIN)/python -m benchmarks.together
	$(BIN)/python -m benchmarks.orders
	$(BIN)/python -m benchmarks.by_age
	$(BIN)/python -m benchmarks.births
	$(BIN)/python -m benchmarks.planning
	$(BIN)/python -m benchmarks.trend
	$(BIN)/python -m benchmarks.census
	$(BIN)/python -m benchmarks.forecasts
	$(BIN)/python -m benchmarks.apc
	$(BIN)/python -m benchmarks.startup
	$(BIN)/python -m benchmarks.release

bench-long: $(VENV)/.core
	$(BIN)/python -m benchmarks.stages
	$(BIN)/python -m benchmarks.accelerator
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.curves
	$(BIN)/python -m benchmarks.intervals

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: $(VENV)/.core
	$(BIN)/python $(INSTALL) --editable ".[$*]"
	touch $@
