# Every target builds its own environment in $(VENV), and writes under build/.
PYTHON ?= python3
VENV ?= .venv

export PATH := $(abspath $(VENV))/bin:$(PATH)
ifdef SIGNWISE_DATA
override SIGNWISE_DATA := $(abspath $(SIGNWISE_DATA))
export SIGNWISE_DATA
endif

BIN := $(VENV)/bin
DEMO := build/demo

.PHONY: demo test quick lint bench calibration case-studies simulations results screenshot docs clean
.DELETE_ON_ERROR:

demo: $(DEMO)/out/report.html

$(DEMO)/scores.h5ad: example_data/simulated_screen.h5ad | $(VENV)/with-base
	$(BIN)/signwise zscore $< -o $@ --treatment drug --treatment dose --control DMSO --replicate replicate

$(DEMO)/embedding.h5ad: $(DEMO)/scores.h5ad example_data/compounds.csv
	$(BIN)/signwise embed $< -o $@ --compounds example_data/compounds.csv --smiles smiles --log dose

$(DEMO)/fit.h5ad: $(DEMO)/scores.h5ad $(DEMO)/embedding.h5ad
	$(BIN)/signwise fit $< -o $@ --embedding $(DEMO)/embedding.h5ad

$(DEMO)/out/report.html: $(DEMO)/scores.h5ad $(DEMO)/fit.h5ad
	$(BIN)/signwise evaluate $^ -o $(@D)

test: $(VENV)/with-test
	$(BIN)/pytest $(PYTEST_ARGS)

quick: $(VENV)/with-test
	$(BIN)/pytest -m 'not slow' $(PYTEST_ARGS)

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# One after another, and all of them even if one misses a bound.
bench: $(VENV)/with-bench
	status=0; for name in zscore corrections contrast chain scale fit evaluate report inputs labels; do $(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

calibration: $(VENV)/with-base
	$(BIN)/python benchmarks/baseline.py
	$(BIN)/python benchmarks/calibration.py

case-studies: $(VENV)/with-studies
	$(MAKE) -C case_studies studies

simulations: $(VENV)/with-studies
	$(MAKE) -C case_studies simulations

results: $(VENV)/with-studies
	$(MAKE) -C case_studies results

# The picture in the README. It needs Chromium, which the test extra drives.
screenshot: $(VENV)/with-test
	$(MAKE) -C case_studies screenshot

docs: $(VENV)/with-base
	$(BIN)/python docs/reference.py > docs/commands.md

clean:
	rm -rf build

$(VENV)/with-base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-%: $(VENV)/with-base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
