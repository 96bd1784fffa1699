PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4
NOTEBOOKS ?= notebooks/*.ipynb
export PATH := $(CURDIR)/$(BIN):$(PATH)
# The tests start a hundred Pythons, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: figures test test-slow test-all lab html bench lint notebooks oldest colab lock

figures: $(READY)
	$(BIN)/mcfusion figures --out figures

# The quick tests, and nbval on every lesson.
test: $(READY)
	$(PYTEST) -m "not slow"

# Browsers, clusters, interruptions, the wheel, the solutions and long statistics.
test-slow: $(READY)
	$(PYTEST) -m slow

test-all: test test-slow

lab: $(READY)
	$(BIN)/mcfusion lab

html: $(READY)
	$(BIN)/mcfusion html --out html

bench: $(READY)
	$(BIN)/python benchmarks/run.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check . --extend-exclude notebooks
	$(BIN)/ruff format --check --line-length 88 notebooks
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Run the notebooks in place, after a change that moves their numbers.
notebooks: $(READY)
	$(BIN)/python scripts/refresh_notebooks.py $(NOTEBOOKS)

# The figures and the quick tests, with the lowest versions that pyproject.toml allows.
oldest:
	PYTHON=$(PYTHON) bash .ci/check-versions .ci/oldest.txt

# The same beside Colab's packages. Name its Python: make colab PYTHON=python3.13
colab:
	PYTHON=$(PYTHON) bash .ci/check-versions .ci/colab.txt

# Pin again after a change to pyproject.toml. Pins that still fit are kept.
PIN := $(BIN)/uv pip compile pyproject.toml --quiet --universal --fork-strategy fewest --prerelease disallow --python-version 3.11 --no-header --no-annotate
lock: $(READY)
	$(BIN)/pip install --quiet uv
	$(PIN) --all-extras -o requirements.txt
	$(PIN) --extra book --extra cluster --extra test --resolution lowest-direct -o .ci/oldest.txt

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 15) else "The pinned versions need Python 3.11 to 3.14. Name one: make PYTHON=python3.13")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --disable-pip-version-check --no-deps -r requirements.txt
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --no-deps --no-build-isolation -e .
	touch $@
