# Each target sets up what it needs in a local virtual environment.
# For another Python: make test PYTHON=python3.13 VENV=.venv-3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test test-quick test-lowest lint notebooks examples docs lab bench

demo: $(VENV)/.installed
	$(BIN)/bayes-crm demo

test: $(VENV)/.developing
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

# About a minute: the files that check the most for their time.
test-quick: $(VENV)/.developing
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal \
		tests/engine tests/spec tests/data/test_read_*.py tests/likelihood tests/simulation tests/fits \
		tests/lifetime/test_families.py tests/bayes/test_priors.py tests/intervals/test_ratio_bounds.py \
		tests/answers/test_answers.py tests/test_reference.py tests/test_default_bounds.py \
		tests/test_docs.py

# Most of the tests, on the lowest versions that pyproject.toml allows. Give it a VENV of its own.
test-lowest: $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check 'uv>=0.9,<1'
	$(BIN)/uv pip install -q --python $(BIN)/python --resolution lowest-direct -r pyproject.toml --extra dev
	$(BIN)/python -m pip install -q --disable-pip-version-check --no-deps -e .
	$(ONE_THREAD) $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal \
		--ignore tests/test_conformance.py --ignore tests/test_peers.py

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs every notebook. With WRITE=1, stores the new outputs too.
notebooks: $(VENV)/.developing
	$(BIN)/python scripts/run_notebooks.py $(if $(WRITE),--write)

# Runs the examples of the guide and the docstrings. With WRITE=1, stores the new outputs too.
examples: $(VENV)/.installed
	$(BIN)/python scripts/run_examples.py $(if $(WRITE),--write)

docs: $(VENV)/.with-docs
	$(BIN)/sphinx-build -q -W -c docs -d build/doctrees . build/site
	@echo "Open build/site/docs/index.html"

lab: $(VENV)/.with-lab
	$(BIN)/jupyter lab notebooks

bench: $(VENV)/.benchmarking
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV), once; this takes a minute or two."
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	@touch $@

$(VENV)/.with-%: $(VENV)/.installed
	@echo "Installing what make $* needs into $(VENV), once."
	$(BIN)/python -m pip install -q --disable-pip-version-check -e '.[$*]'
	@touch $@

# lifelines pins pandas below 3 but runs on it, and the tests should see what users get.
$(VENV)/.developing: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV) with the development tools, once; this takes a minute or two."
	$(BIN)/python -m pip install -q --disable-pip-version-check -e '.[dev]'
	$(BIN)/python -m pip install -q --disable-pip-version-check --no-deps 'lifelines>=0.30,<0.31'
	@touch $@ $(VENV)/.installed

# pystan does not install everywhere; without it, the benchmarks skip Stan's rows.
$(VENV)/.benchmarking: $(VENV)/.developing
	@echo "Installing the benchmarks' peers into $(VENV), once."
	$(BIN)/python -m pip install -q --disable-pip-version-check -e '.[bench]'
	$(BIN)/python -m pip install -q --disable-pip-version-check 'pystan>=3.10,<4' || echo "Going on without Stan."
	@touch $@
