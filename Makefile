PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-deploy lint fuzz bench

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/difflms run demo

test: install
	$(BIN)/pytest

test-deploy: install
	$(BIN)/pytest -m deploy

# mypy cannot follow the package layout in pyproject.toml, so it gets that layout as links.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typed/difflms
	ln -sfn ../../../difflms/__init__.py ../../../protocol ../../../node ../../../orchestrator build/typed/difflms/
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --package difflms

fuzz: install
	$(BIN)/pip install --quiet atheris
	mkdir -p build
	$(BIN)/python tests/fuzz.py -max_total_time=180 -artifact_prefix=build/

bench: install
	$(BIN)/pip install --quiet --editable '.[dev,bench]'
	$(BIN)/python -m benchmarks $(ONLY)
