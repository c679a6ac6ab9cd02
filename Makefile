PYTHON ?= python3
VENV ?= .venv
OUT ?= mock
BIN := $(VENV)/bin

.PHONY: demo recover test docs picture

# Needs no compiler. An earlier demo in the same folder is replaced.
demo: $(VENV)/.core
	$(BIN)/fakepta-gwb simulate --array ng15 --seed 1 --out "$(OUT)" --overwrite

recover: $(VENV)/.enterprise
	test -d "$(OUT)" || $(MAKE) demo
	$(BIN)/fakepta-gwb recover "$(OUT)"

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m compileall -q fakepta_gwb
	$(BIN)/pytest -n 2 --dist worksteal

docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

picture: $(VENV)/.core
	$(BIN)/python tools/readme_picture.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --prefer-binary --editable .
	touch $@

$(VENV)/.enterprise: setup.cfg | $(BIN)/pip
	sh tools/with-suitesparse.sh $(BIN)/pip install --quiet --prefer-binary --editable ".[enterprise]"
	touch $@ $(VENV)/.core

$(VENV)/.docs: setup.cfg | $(BIN)/pip
	sh tools/with-suitesparse.sh $(BIN)/pip install --quiet --prefer-binary --editable ".[enterprise,ensemble,docs]"
	touch $@ $(VENV)/.core $(VENV)/.enterprise

$(VENV)/.dev: setup.cfg | $(BIN)/pip
	sh tools/with-suitesparse.sh $(BIN)/pip install --quiet --prefer-binary --editable ".[enterprise,ensemble,pint,dev]"
	touch $@ $(VENV)/.core $(VENV)/.enterprise
