PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheels clean

demo: .venv/.app
	$(BIN)/cfbmon demo

# Tests mostly wait on sockets and ptys, so more workers than cores pays.
test: lint
	$(BIN)/pytest -q -n 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# All that a Pi without a network needs. It fails if a dependency has no aarch64 wheel.
PI_PYTHON ?= 3.15
wheels: | $(BIN)/python
	rm -rf dist/wheels
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist/wheels .
	$(BIN)/pip download --quiet --dest dist/wheels --only-binary :all: \
		--python-version $(PI_PYTHON) --platform manylinux_2_28_aarch64 \
		--platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \
		"$$(echo dist/wheels/cfbmon-*.whl)[forward,report]"

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.app: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[report]'
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.app
