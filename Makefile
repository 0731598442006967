PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOCK := $(BIN)/uv pip compile --quiet --universal --generate-hashes --python-version 3.11 \
	--custom-compile-command "make lock"

.PHONY: kernels run test lint install install-runtime lock clean

run: install-runtime
	$(BIN)/rfq serve $(ARGS)

# Compiled once here, or each server that the tests start would compile for itself.
kernels: install
	$(BIN)/python -c 'from rfq_solver.solving.precompile import precompile; precompile()'

# Sorted by their number of tests, the files of one slow test would come last and idle a core.
test: kernels
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install-runtime: $(VENV)/installed-runtime
install: $(VENV)/installed

$(VENV)/installed-runtime: requirements.txt requirements-build.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rfq-quoter needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --require-hashes -r requirements.txt -r requirements-build.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation -e .
	touch $@

$(VENV)/installed: $(VENV)/installed-runtime requirements-dev.txt
	$(BIN)/python -m pip install --quiet --require-hashes -r requirements-dev.txt
	touch $@

lock: install
	$(LOCK) pyproject.toml --extra dev -o requirements-dev.txt
	$(LOCK) pyproject.toml --constraint requirements-dev.txt --no-annotate -o requirements.txt
	$(LOCK) --group build --constraint requirements-dev.txt --no-annotate -o requirements-build.txt

clean:
	rm -rf $(VENV) build dist .mypy_cache .pytest_cache .ruff_cache .hypothesis
