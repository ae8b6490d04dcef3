PYTHON ?= python3
BIN := .venv/bin
COMPILE := $(BIN)/python -m emuwatch.compiling
RUNS := .venv/runs
INSTALLED := .venv/installed
BY_FILE := --dist loadfile --no-loadscope-reorder
KAFKA := .cache/kafka/resolved
WALL := .cache/wall
# Imported once, or each of the demo's processes would turn them into bytecode for itself.
SERVICES := emuwatch_services.demo.command, emuwatch_services.station.service, emuwatch_services.alerts.service
# Without bytecode, each process of the demo and the tests would spend seconds on its imports.
unexport PYTHONDONTWRITEBYTECODE

# uv is several times as quick, but reads none of pip's settings, such as a site's own index.
fetch = { ! $(BIN)/pip config list | grep -q index \
	&& $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint requirements.lock $(1) \
	|| $(BIN)/pip install --quiet --no-compile --constraint requirements.lock $(1); }

.PHONY: install kafka demo test test-live test-long test-data test-browser test-wall test-shift test-histories test-kafka test-cluster test-package lint evaluate lock clean

install: $(INSTALLED)

# What the demo needs. The compiler needs little of it, so that runs while the rest is installed.
# It gets a second try, since numba looks at SciPy and may find it half installed.
$(RUNS): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "emuwatch needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing and compiling. This takes about a minute, once."
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --no-compile --constraint requirements.lock uv
	@$(call fetch,numba msgspec setuptools)
	@$(COMPILE) emuwatch.ecg.stage & \
		$(call fetch,--no-build-isolation --editable ".[demo]") \
		&& $(COMPILE) emuwatch.breathing.stages emuwatch.hrv.stage emuwatch.review.csv_numbers \
		&& $(BIN)/python -c 'import $(SERVICES)' \
		&& { wait $$! || $(COMPILE) emuwatch.ecg.stage; }
	@touch $@

$(INSTALLED): $(RUNS)
	@echo "Installing the development tools, once."
	@$(call fetch,--no-deps --requirement requirements.lock)
	-@$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib emuwatch services
	@touch $@

demo: $(RUNS)
	$(BIN)/emuwatch demo

test: install
	$(BIN)/pytest -n 3 $(BY_FILE) -m quick

test-live: install
	$(BIN)/pytest -n 4 $(BY_FILE) -m live

test-long: install
	$(BIN)/pytest -n 2 $(BY_FILE) -m long

test-data: install
	$(BIN)/pytest -n 2 $(BY_FILE) -m acceptance

# The tests that run a whole ward are one group, so that no two wards run at once.
test-browser: install
	$(BIN)/pytest -n 2 --dist loadgroup -m browser

# EMUWATCH_PICTURES=FOLDER keeps a picture of each screen.
test-wall: install $(WALL)/built/page.js
	$(BIN)/pytest -m wall tests/wall

$(WALL)/installed: tests/wall/package.json tests/wall/package-lock.json
	@command -v npm >/dev/null || { echo "Grafana's components need Node.js 20 and npm"; exit 1; }
	mkdir -p $(WALL)
	cp $^ $(WALL)
	cd $(WALL) && npm ci --legacy-peer-deps --ignore-scripts --no-audit --no-fund --loglevel error
	touch $@

$(WALL)/built/page.js: $(WALL)/installed $(wildcard tests/wall/*.jsx) tests/wall/build.mjs
	cp tests/wall/*.jsx tests/wall/build.mjs $(WALL)
	cd $(WALL) && node build.mjs

test-shift: install
	$(BIN)/pytest -m shift

test-histories: install
	$(BIN)/pytest -m histories

test-package: install
	$(BIN)/pytest -m packaging

kafka: $(KAFKA)

$(KAFKA): tests/support/kafka.pom.xml
	@command -v mvn >/dev/null || { echo "Apache Kafka needs Java 17 and Maven"; exit 1; }
	rm -rf $(@D)
	mvn --quiet --batch-mode --file $< dependency:copy-dependencies -DoutputDirectory="$(CURDIR)/$(@D)"
	touch $@

test-kafka: install kafka
	$(BIN)/pytest -n 2 $(BY_FILE) -m faults

test-cluster: install kafka
	$(BIN)/pytest -m cluster

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

evaluate: install
	$(BIN)/python -m benchmarks.detectors

bench-ward bench-failover bench-soak bench-chaos bench-outage bench-upgrade: install kafka
	$(BIN)/python -m benchmarks.$(@:bench-%=%) $(ARGS)

# bench-beats and so on: one for each module in benchmarks/.
bench-%: install
	$(BIN)/python -m benchmarks.$(subst -,_,$*) $(ARGS)

# Keeps the versions already locked where it can.
lock:
	$(BIN)/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file requirements.lock

clean:
	rm -rf .venv .cache build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
