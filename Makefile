PYTHON ?= python3
VENV ?= .venv
CONFIG ?= configs/quickstart.yaml
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: run test test-kills test-breaks test-lowest lint bench reproduce reproduce-quick

run: $(READY)
	$(BIN)/sprom run $(CONFIG)

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadgroup

test-kills: $(READY)
	SPROM_TEST_KILLS=50 $(BIN)/pytest -q tests/runner/test_resume.py -k random_instant

test-breaks: $(READY)
	$(BIN)/python -m tests.breaks

test-lowest:
	$(PYTHON) tests/lowest.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# SECTIONS="fom steps" runs only those.
bench: $(READY)
	$(BIN)/python -m tests.benchmarks $(SECTIONS)

reproduce: $(READY)
	$(BIN)/sprom reproduce

reproduce-quick: $(READY)
	$(BIN)/sprom reproduce --quick

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
