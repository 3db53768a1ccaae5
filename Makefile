# Each target builds the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench

demo: $(VENV)/core-installed
	@$(BIN)/qbd demo

test: $(VENV)/dev-installed
	$(BIN)/pytest -n 2 $(ARGS)

lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src

bench: $(VENV)/dev-installed
	mkdir -p results
	$(BIN)/pytest benchmarks --benchmark-json=results/benchmarks.json
	$(BIN)/python -m benchmarks.report results/benchmarks.json
	$(BIN)/python -m benchmarks.speed --quick

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/dev-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
