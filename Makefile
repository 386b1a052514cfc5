PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-long lint reproduce benchmark

run: .venv/installed
	$(BIN)/exactsim run configs/cir.yaml

test: .venv/installed-dev
	$(BIN)/pytest -n auto -m "not long"

test-long: .venv/installed-dev
	$(BIN)/pytest -n auto -m long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reproduce: .venv/installed
	$(BIN)/exactsim reproduce --out results/reproduce --overwrite --junit results/reproduce.xml

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "exactsim needs Python 3.11 or later; set PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
