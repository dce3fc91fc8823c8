PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# As the command does for itself: on small matrices, idle BLAS threads only slow the workers down.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test test-slow lint validate bench clean

demo: $(VENV)/.installed
	$(BIN)/nereda-twin demo $(ARGS)

# Many tests wait for servers, so there are more workers than cores. They also start the command
# hundreds of times, and each start would otherwise compile the sources again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 4 --dist loadgroup

test: $(VENV)/.installed-dev
	$(PYTEST) -m 'not slow and not long' $(ARGS)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m 'slow and not long' $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(VENV)/.installed-dev
	$(BIN)/python -m validation $(ARGS)
	$(BIN)/pytest -m long

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nereda-twin needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ $(VENV)/.installed
