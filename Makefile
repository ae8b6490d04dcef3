PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install demo test test-data test-browser test-kafka lint evaluate lock clean

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "emuwatch needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@echo "Installing the locked dependencies. This takes a few minutes, once."
	$(BIN)/pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

demo: install
	$(BIN)/emuwatch demo

test: install
	$(BIN)/pytest -n 2 --dist loadfile -m "not acceptance and not browser and not faults"

test-data: install
	$(BIN)/pytest -n 2 -m acceptance

test-browser: install
	$(BIN)/pytest -m browser

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

evaluate: install
	$(BIN)/python -m benchmarks.detectors

# bench-beats, bench-ward and so on: one for each module in benchmarks/.
bench-%: install
	$(BIN)/python -m benchmarks.$(subst -,_,$*)

# Needs uv. Keeps the versions already locked where it can.
lock:
	uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.lock

clean:
	rm -rf .venv .cache build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
