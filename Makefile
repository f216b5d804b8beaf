PYTHON ?= python3
BIN := .venv/bin
# Installing builds the C extension, where there is a compiler.
SOURCES := pyproject.toml $(wildcard firmware/txguard.[ch] firmware/src/*) guard/native/binding.c

.PHONY: demo test prove lint bench clean

demo: .venv/installed
	$(BIN)/txguard simulate gateway

test: .venv/installed-test
	$(BIN)/python -m pytest -n auto

prove:
	$(PYTHON) firmware/proof/prove.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv build dist guard/native/*.so

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "txguard needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-%: $(SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ .venv/installed
