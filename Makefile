# Each target sets up all that it needs in .venv, at the versions pinned in requirements.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.txt
# The build uses the pinned setuptools, which an isolated build would not.
INSTALL_PROJECT := $(INSTALL) --no-build-isolation --editable

.PHONY: demo test lint pytest programs test-windows

demo: .venv/has-runtime
	$(BIN)/dynotune demo

# The tests start hundreds of processes, each of which would compile what it imports if it might not keep that.
test lint pytest test-windows: export PYTHONDONTWRITEBYTECODE =
pytest: export OMP_NUM_THREADS = 1
pytest: export OPENBLAS_NUM_THREADS = 1

test:
	$(MAKE) --jobs 3 lint pytest

# More workers than cores, since the tests over wires mostly wait. tests/conftest.py orders the files.
# Collecting them once beforehand spares each worker from compiling the same modules.
pytest: .venv/has-tests programs
	$(BIN)/pytest --collect-only >/dev/null || true
	$(BIN)/pytest --numprocesses 5 --dist loadfile --no-loadscope-reorder

programs:
	sh .ci/install-programs

# On Linux, under Wine. It is no part of `make test`, so the file's name does not begin with test_.
test-windows: .venv/has-windows
	tests/windows/wine-python -m pytest --noconftest tests/windows/campaigns.py

lint: .venv/has-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/has-setuptools: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "dynotune needs Python 3.11 or later; name one as in: make PYTHON=python3.11" >&2; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) setuptools
	touch $@

.venv/has-runtime: .venv/has-setuptools
	$(INSTALL_PROJECT) .
	touch $@

# uv takes a fraction of pip's time, but reads none of its settings, such as where a small build of torch lies.
# So torch is left to pip, and so is all the rest if uv fails.
.venv/has-most: .venv/has-setuptools
	-$(INSTALL) uv && echo torch | $(BIN)/uv pip install --quiet --python $(BIN)/python \
		--constraints requirements.txt --excludes /dev/stdin --requirements pyproject.toml --extra test
	touch $@

# Most modules of torch and the like are never imported, so each is compiled as it is used.
.venv/has-torch: .venv/has-setuptools
	$(INSTALL) --no-deps --no-compile torch
	touch $@

.venv/has-tests: .venv/has-most .venv/has-torch
	$(INSTALL_PROJECT) '.[test]' --no-compile
	touch $@

.venv/has-windows: .venv/has-runtime tests/windows/wine-python tests/windows/process_prng.c
	tests/windows/wine-python --install
	touch $@
