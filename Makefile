PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet -c .constraints.txt

.PHONY: train test test-slow test-lowest lint bench

# Each `pip install -e .` rebuilds the links under build/ that all the environments import from.
# So targets run one at a time, except where recipes.mk asks for more.
ifeq ($(MAKELEVEL),0)
.NOTPARALLEL:
endif

train: $(VENV)/.installed
	$(BIN)/python experiments/train.py configs/phase_diagram.toml

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2

test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -m "slow and not ray"
	.ci/offline $(BIN)/python -m pytest -m ray

test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/python -m pytest -n 2 -m "not slow and not recipe" tests/envs tests/agents

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv-jaxmarl/.installed
	.ci/offline .venv-jaxmarl/bin/python docs/measurements/speed.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml setup.py .constraints.txt | $(BIN)/python
	$(PIP) -e .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(PIP) -e ".[ppo,jax,ray,dev]"
	touch $@

.venv-lowest/.installed: pyproject.toml setup.py .constraints.txt .ci/lowest_pins.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) .ci/lowest_pins.py > $(@D)/pins.txt
	grep -E '^(hypothesis|pytest|pytest-xdist)==' .constraints.txt >> $(@D)/pins.txt
	$(@D)/bin/python -m pip install --quiet -r $(@D)/pins.txt -e .
	touch $@

include docs/recipes/recipes.mk
