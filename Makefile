PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ASV := $(BIN)/asv
# A benchmark is a regression when it is this many times worse than on main.
FACTOR ?= 1.5

.PHONY: run test lint bench bench-history

run: $(VENV)/.has-run
	$(BIN)/mcbench run configs/quickstart.yaml

test: $(VENV)/.has-all
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/.has-all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.has-asv
	$(BIN)/python -m benchmarks.compare $(FACTOR) $(ASV_FLAGS)

bench-history: $(VENV)/.has-asv
	$(ASV) run --skip-existing-successful $(ASV_FLAGS) $(or $(RANGE),main~3..main)
	$(ASV) publish

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[data]'
	touch $@

$(VENV)/.has-all: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[cluster,data,dev,readstat,sklearn,spark]'
	touch $@ $(VENV)/.has-run

$(VENV)/.has-asv: $(VENV)/.has-all
	$(ASV) machine --yes
	touch $@
