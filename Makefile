# Each target sets up all that it needs in .venv, at the versions pinned in requirements.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.txt
# The build uses the pinned setuptools, which an isolated build would not.
INSTALL_PROJECT := $(INSTALL) --no-build-isolation --editable

.PHONY: demo test lint

demo: .venv/has-runtime
	$(BIN)/dynotune demo

# More workers than cores, since the tests over wires mostly wait. The tests start hundreds of processes,
# and where Python may not write bytecode each would compile the project again.
test: lint
	sh .ci/install-programs
	$(BIN)/python -m compileall -q dynotune controller policies drivers simulators
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist worksteal

lint: .venv/has-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/has-runtime: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "dynotune needs Python 3.11 or later; name one as in: make PYTHON=python3.11" >&2; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) setuptools
	$(INSTALL_PROJECT) .
	touch $@

.venv/has-tests: .venv/has-runtime
	$(INSTALL_PROJECT) '.[test]'
	touch $@
