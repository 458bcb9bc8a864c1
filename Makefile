PYTHON ?= python3
BIN := .venv/bin
SOURCE := difflms protocol node orchestrator
# The `compiled` target builds the learners, so pip need not.
PIP := DIFFLMS_BUILD=skip $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
# On every core and without the libraries' own tests, this is much quicker than pip's compiling.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib $(SOURCE) || true
PYTEST := -m pytest --dist worksteal --numprocesses
LEARNER_TESTS := $(addprefix tests/node/test_,learners.py least_squares.py screen.py trust.py \
	intervals.py saved_model.py) tests/released/test_learners.py
# Between them, these use every library. `make test-floors FLOOR_TESTS=tests` runs all quick tests.
FLOOR_TESTS := tests/protocol tests/end_to_end/test_mqtt.py tests/end_to_end/test_exports.py \
	$(addprefix tests/orchestrator/test_,init.py inputs.py results.py simulation.py theory.py)
UV := UV_NATIVE_TLS=1 DIFFLMS_BUILD=skip VIRTUAL_ENV=build/floors $(BIN)/uv --quiet

unexport PYTHONDONTWRITEBYTECODE

.PHONY: install compiled demo test test-interpreted test-slow test-deploy test-floors \
	coverage lint fuzz bench

install: .venv/has-test .venv/has-lint compiled

.venv/has-difflms: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP) --editable '.[compile]'
	$(COMPILE)
	touch $@

.venv/has-test: .venv/has-difflms
	$(PIP) --editable '.[test]'
	$(PIP) --only-binary :all: playwright || echo "No playwright here: the browser tests will skip."
	$(COMPILE)
	touch $@

.venv/has-lint: .venv/has-test
	$(PIP) --editable '.[lint]'
	touch $@

# It does nothing if no source has changed. Without a C compiler, it says so and succeeds.
compiled: .venv/has-difflms
	$(BIN)/python deploy/compiling.py

demo: compiled
	$(BIN)/difflms run tracking --dashboard 0

# Tests of live runs spend part of their time waiting, so three processes fill two cores.
test: .venv/has-test compiled
	$(BIN)/python $(PYTEST) 3

test-interpreted: .venv/has-test
	DIFFLMS_INTERPRETED=1 $(BIN)/python $(PYTEST) 2 $(LEARNER_TESTS)

test-slow: .venv/has-test compiled
	$(BIN)/python $(PYTEST) 2 -m 'slow and not deploy'

test-deploy: .venv/has-test compiled
	$(BIN)/pytest -m deploy

# Each library that pyproject.toml names is at the oldest version that it allows.
build/floors/has-test: .venv/has-test
	$(PIP) uv
	$(UV) venv --clear --python $(BIN)/python build/floors
	$(UV) pip install --resolution lowest-direct -r pyproject.toml \
		--extra compile --extra dask --extra parquet
	$(UV) pip freeze > build/floors/versions.txt
	$(UV) pip install --constraint build/floors/versions.txt --editable '.[test]' playwright
	touch $@

test-floors: build/floors/has-test compiled
	build/floors/bin/python $(PYTEST) 2 $(FLOOR_TESTS)

coverage: .venv/has-test
	$(BIN)/coverage erase
	DIFFLMS_INTERPRETED=1 $(BIN)/coverage run $(PYTEST) 2 -m 'not deploy'
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --package difflms
	PYRIGHT_PYTHON_IGNORE_WARNINGS=1 $(BIN)/pyright

fuzz: .venv/has-test
	$(PIP) atheris
	mkdir -p build
	$(BIN)/python tests/fuzz.py -max_total_time=180 -artifact_prefix=build/

bench: .venv/has-test compiled
	$(PIP) --editable '.[bench]'
	$(COMPILE)
	$(BIN)/python -m benchmarks $(ONLY)
