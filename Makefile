# Each target sets up all that it needs in .venv, at the versions pinned in requirements.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.txt
# The build uses the pinned setuptools, which an isolated build would not.
INSTALL_PROJECT := $(INSTALL) --no-build-isolation --editable

.PHONY: demo test lint pytest test-windows

demo: .venv/has-runtime
	$(BIN)/dynotune demo

# The tests start hundreds of processes, each of which would compile what it imports if it might not keep that.
test lint pytest test-windows: export PYTHONDONTWRITEBYTECODE =

test: .venv/has-tests
	$(MAKE) --jobs 2 lint pytest

# More workers than cores, since the tests over wires mostly wait.
pytest: .venv/has-tests
	sh .ci/install-programs
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist worksteal

# On Linux, under Wine. It is no part of `make test`, so the file's name does not begin with test_.
test-windows: .venv/has-windows
	tests/windows/wine-python -m pytest --noconftest tests/windows/campaigns.py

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

# Most of torch is never imported, so it is compiled as it is used.
.venv/has-tests: .venv/has-runtime
	$(INSTALL_PROJECT) '.[test]' --no-compile
	touch $@

.venv/has-windows: .venv/has-runtime tests/windows/wine-python tests/windows/process_prng.c
	tests/windows/wine-python --install
	touch $@
