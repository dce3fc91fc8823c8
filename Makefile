PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CONSTRAINTS := constraints.txt
NEWEST := .venv-newest
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check \
	$(addprefix --constraint ,$(CONSTRAINTS)) --editable
# As the command does for itself: on small matrices, idle BLAS threads only slow the workers down.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test test-slow test-newest constraints lint judge validate bench clean

demo: $(VENV)/.installed
	$(BIN)/nereda-twin demo $(ARGS)

# Many tests wait for servers, so there are more workers than cores. They also start the command
# hundreds of times, and each start would otherwise compile the sources again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 4 --dist loadgroup

test: $(VENV)/.installed-dev
	$(PYTEST) -m 'not slow and not long' $(ARGS)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m 'slow and not long' $(ARGS)

# From nothing each time, because pip keeps any installed version that is in range.
test-newest:
	rm -rf $(NEWEST)
	$(MAKE) test VENV=$(NEWEST) CONSTRAINTS=

# A later Python may choose versions that the oldest supported one cannot install.
constraints:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11) and "The constraints are made with Python 3.11: make constraints PYTHON=python3.11")'
	$(MAKE) test-newest ARGS=
	$(MAKE) lint test-slow VENV=$(NEWEST) CONSTRAINTS= ARGS=
	grep '^#' $(CONSTRAINTS) > $(NEWEST)/tested.txt
	$(NEWEST)/bin/python -m pip list --disable-pip-version-check --format=freeze \
		--exclude-editable --exclude pip --exclude setuptools >> $(NEWEST)/tested.txt
	mv $(NEWEST)/tested.txt $(CONSTRAINTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

judge: $(VENV)/.installed-dev
	$(BIN)/python -m validation.judge $(ARGS)

validate: $(VENV)/.installed-dev
	$(BIN)/python -m validation $(ARGS)
	$(BIN)/pytest -m long

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) $(NEWEST)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nereda-twin needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.installed-dev: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ $(VENV)/.installed
