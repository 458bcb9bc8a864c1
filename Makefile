PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-deploy lint bench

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

bench: install
	$(BIN)/pip install --quiet --editable '.[dev,bench]'
	$(BIN)/python -m benchmarks $(ONLY)
