# Each target makes the virtual environment that it needs.
PYTHON ?= python3

.PHONY: reproduce test quick lint docs bench calibration

reproduce: .venv-run/installed
	.venv-run/bin/simstudy reproduce

# Hundreds of tests start Python, which would compile simstudy anew where it may not cache bytecode.
test: .venv/installed
	.venv/bin/python -m compileall -q simstudy
	.venv/bin/python -m pytest -q -n auto --dist worksteal

quick: .venv/installed
	.venv/bin/python -m compileall -q simstudy
	.venv/bin/python -m pytest -q -n auto --dist worksteal -m "not slow"

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

# mkdocstrings looks for ruff on PATH, to format the signatures.
docs: .venv/installed
	PATH="$(CURDIR)/.venv/bin:$$PATH" mkdocs build --strict

bench: .venv-run/installed
	.venv-run/bin/python -m benchmarks

calibration: .venv-run/installed
	.venv-run/bin/python -m benchmarks.calibration

.venv-run/installed: pyproject.toml
	$(PYTHON) -m venv .venv-run
	.venv-run/bin/python -m pip install --quiet --editable .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable ".[dev]"
	touch $@
