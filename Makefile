PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-long docs lint benchmark accuracy papers

demo: $(VENV)/.run
	$(BIN)/isjax fit sv isjax/data/sp500.csv --factors 2 --leverage --errors t --plot volatility.png

# Tests in one file share their compilations, so each file stays on one worker.
PYTEST = $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test: $(VENV)/.test
	$(PYTEST) -m "not slow" $(TESTS)

test-slow: $(VENV)/.test
	$(PYTEST) -m "slow and not long" $(TESTS)

test-long: $(VENV)/.test
	$(PYTEST) -m long $(TESTS)

# PAGES picks the pages whose code runs. The others show what is kept from an earlier build.
docs: $(VENV)/.docs
	$(BIN)/python -m manual $(PAGES)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# DATA is a folder with the data sets that are not bundled. A case without its file is left out.
# AGAINST is another checkout of isjax, whose first fits are timed too.
given = $(if $(wildcard $(DATA)/$(2)),$(1) "$(DATA)/$(2)")

benchmark: $(VENV)/.run
	$(BIN)/python benchmarks/fits.py $(if $(DATA),--data "$(DATA)") $(if $(AGAINST),--against "$(AGAINST)")
	$(BIN)/python benchmarks/chart.py
	$(BIN)/python benchmarks/groups.py $(if $(DATA),--data "$(DATA)")
	$(BIN)/python benchmarks/volatility.py
	$(if $(wildcard $(DATA)/ibm_ge_returns.csv),$(BIN)/python benchmarks/bivariate.py "$(DATA)/ibm_ge_returns.csv")
	$(BIN)/python benchmarks/bootstrap.py $(if $(PARTICLES_PYTHON),--python "$(PARTICLES_PYTHON)")
	$(BIN)/python benchmarks/counts.py $(call given,--counts,poisson_ar1.csv)
	$(BIN)/python benchmarks/kalman_speed.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/panels.py $(call given,--electricity,electricity_long.csv)
	$(BIN)/python benchmarks/dimensions.py
	$(BIN)/python benchmarks/posterior.py $(call given,--pound-dollar,pound_dollar.csv)
	$(BIN)/python benchmarks/batches.py
	$(BIN)/python benchmarks/refits.py

accuracy: $(VENV)/.test
	$(BIN)/python benchmarks/verdicts.py
	$(BIN)/python -m benchmarks.quadrature
	$(BIN)/python -m benchmarks.substitutes

papers: $(VENV)/.run
	$(BIN)/python -m benchmarks.papers $(if $(DATA),--data "$(DATA)")

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("isjax needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
