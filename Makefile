# Each target first installs what it needs, into a virtual environment for this Python's version.
PYTHON ?= python3
VENV := .venv-$(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')
BIN := $(VENV)/bin
# The tests already use every core.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist loadfile

# The tests whose results depend on the versions of PyMC, PyTensor, ArviZ and xarray.
STACK := tests/ops tests/distributions tests/parameters tests/results/storage \
	tests/model/test_pymc.py tests/model/test_pages.py tests/papers/stock_watson/test_pymc.py \
	tests/results/test_arviz.py tests/results/test_pymc_calls.py tests/results/test_released_files.py \
	tests/inference/test_diagnostics.py tests/inference/test_options.py
# Which of how many parts of the slow tests to run.
PART ?= 1/1

.PHONY: demo test test-stack test-slow test-docs lint docs docs-outputs notebooks bench

demo: $(VENV)/.installed
	$(BIN)/tvpbayes search nile "volume ~ 1" --time year --seed 1 --compact --out demo-output

test: $(VENV)/.dev
	$(PYTEST)

test-slow: $(VENV)/.dev
	$(PYTEST) --dist load -m slow --part $(PART)

test-stack: $(VENV)/.dev
	$(PYTEST) $(STACK)

test-docs: $(VENV)/.dev
	$(PYTEST) --dist load -m docs

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

docs-outputs: $(VENV)/.dev
	TVPBAYES_REFRESH=1 $(PYTEST) --dist load -m docs -k examples

notebooks: $(VENV)/.dev
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace notebooks/*.ipynb

bench: $(VENV)/.dev .venv-peer/.installed
	$(BIN)/python -m benchmarks .venv-peer/bin/python

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

# pymc-extras pins its own PyMC.
.venv-peer/.installed:
	$(PYTHON) -m venv .venv-peer
	.venv-peer/bin/python -m pip install --quiet --disable-pip-version-check pymc-extras nutpie
	touch $@
