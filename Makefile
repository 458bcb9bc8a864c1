PYTHON ?= python3
BIN := .venv/bin
SOURCE := difflms protocol node orchestrator
# The `compiled` target builds the learners, so pip need not.
PIP := DIFFLMS_BUILD=skip $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
# On every core and without the libraries' own tests, this is much quicker than pip's compiling.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib $(SOURCE) || true
PYTEST := -m pytest --dist worksteal --numprocesses
LEARNER_TESTS := $(addprefix tests/node/test_,learners.py least_squares.py screen.py trust.py) \
	tests/released/test_learners.py

unexport PYTHONDONTWRITEBYTECODE

.PHONY: install compiled demo test test-interpreted test-slow test-deploy coverage lint fuzz bench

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
