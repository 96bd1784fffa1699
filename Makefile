PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
NOTEBOOKS ?= notebooks/*.ipynb
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: figures test lab html bench lint notebooks lock

figures: $(READY)
	$(BIN)/mcfusion figures --out figures

test: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lab: $(READY)
	$(BIN)/mcfusion lab

html: $(READY)
	$(BIN)/mcfusion html --out html

bench: $(READY)
	$(BIN)/python benchmarks/run.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Run the notebooks in place, after a change that moves their numbers.
notebooks: $(READY)
	$(BIN)/python scripts/refresh_notebooks.py $(NOTEBOOKS)

# Pin again after a change to pyproject.toml.
lock: $(READY)
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --quiet --all-extras --universal --fork-strategy fewest --prerelease disallow --python-version 3.11 --no-header --no-annotate -o requirements.txt

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "mcfusion needs Python 3.11 or newer. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --disable-pip-version-check --no-deps -r requirements.txt
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --no-deps --no-build-isolation -e .
	touch $@
