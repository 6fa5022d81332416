PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs

demo: $(VENV)/.rf
	MPLBACKEND=Agg $(BIN)/python tutorials/demo.py build/demo

test: $(VENV)/.test
	$(BIN)/python -m pytest

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	$(BIN)/python -m pytest --nbmake --nbmake-timeout=60 tutorials/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each of these marks that the extra of its own name is installed.
$(VENV)/.%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
