PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet -c .constraints.txt

.PHONY: train test test-slow lint bench

train: $(VENV)/.installed
	$(BIN)/python experiments/train.py configs/phase_diagram.toml

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2

test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -m slow

# mypy cannot follow the package-dir mapping, so it reads the source through a folder of links.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf .mypy_links && mkdir -p .mypy_links/gathershare
	for name in agents configs envs experiments; do ln -s ../../$$name .mypy_links/gathershare; done
	MYPYPATH=.mypy_links $(BIN)/mypy -p gathershare

bench: $(VENV)/.installed-bench
	$(BIN)/python -m gathershare.experiments.measurements.speed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml .constraints.txt | $(BIN)/python
	$(PIP) -e ".[ppo]"
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(PIP) -e ".[ppo,ray,dev]"
	touch $@

$(VENV)/.installed-bench: $(VENV)/.installed
	$(PIP) -e ".[ppo,bench]"
	touch $@

-include docs/recipes/recipes.mk
