PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint

demo: .venv/.has-package
	$(BIN)/mmt demo

test: .venv/.has-test-tools
	$(BIN)/pytest -q -rfEs -n auto -m 'not slow'

test-slow: .venv/.has-frameworks
	$(BIN)/pytest -q -rfEs -n auto -m slow

lint: .venv/.has-test-tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.has-package: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.has-test-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test]'
	touch $@ .venv/.has-package

.venv/.has-frameworks: .venv/.has-test-tools
	$(BIN)/pip install --quiet --editable '.[frameworks]'
	touch $@
