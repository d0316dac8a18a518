PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := -m pip install --quiet --only-binary :all: -c .constraints.txt
NEWEST := 3.14
CORE_TESTS := tests/envs tests/agents tests/experiments/reporting
CONDA ?= $(firstword $(foreach name,micromamba mamba conda,$(shell command -v $(name) 2>/dev/null)))

# Some machines have no wheel of these, and then their tests skip. With LEAVE_OUT=false they must
# all install.
OPTIONAL := jax optax ray stable-baselines3 sb3-contrib supersuit tensorboard
LEAVE_OUT ?= echo "Left out, so its tests will skip:"

# $(call version,python) is a Python's version, such as 3.12, or nothing if it is too old or broken.
version = $(shell $(1) -c 'import sys; v = sys.version_info[:2]; assert v >= (3, 11); \
	print("%d.%d" % v)' 2>/dev/null)

.PHONY: train test test-slow test-lowest test-newest test-wheels old-gym lint bench downloads

# Each `pip install -e .` rebuilds the links under build/ that all the environments import from.
# So targets run one at a time, except where recipes.mk asks for more.
ifeq ($(MAKELEVEL),0)
.NOTPARALLEL:
endif

train: $(VENV)/.installed
	$(BIN)/python experiments/train.py configs/phase_diagram.toml

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2

test-slow: $(VENV)/.installed-dev old-gym
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "slow and not ray"
	.ci/offline $(BIN)/python -m pytest -m ray

test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/python -m pytest -n 2 $(CORE_TESTS)

# This has none of the optional libraries, so it also shows that their tests skip.
ifneq ($(CONDA),)
test-newest: .venv-newest/.installed
	.venv-newest/bin/python -m pytest -n 2 $(CORE_TESTS) tests/experiments/user_code
downloads: .venv-newest/.pinned
else
test-newest:
	@echo "Skipped: Python $(NEWEST) comes from conda-forge, which needs micromamba, mamba or conda."
endif

test-wheels: $(VENV)/.installed-dev
	$(BIN)/python .ci/wheels.py

old-gym: .venv-old-gym/.pinned

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv-jaxmarl/.installed
	.ci/offline .venv-jaxmarl/bin/python docs/measurements/speed.py

# These install nothing of ours, so they can run beside other targets.
downloads: old-gym .venv-lowest/.pinned recipe-libraries

# Our own .venv is made anew if we cannot use its Python, or if PYTHON= asks for another one.
ifeq ($(VENV),.venv)
HAS := $(call version,$(BIN)/python)
WANTS := $(if $(filter file,$(origin PYTHON)),$(HAS),$(call version,$(PYTHON)))
ifneq ($(or $(HAS),none),$(WANTS))
.PHONY: $(BIN)/python $(VENV)/.installed
CLEAR := --clear
endif
endif

$(BIN)/python:
	$(if $(call version,$(PYTHON)),,$(error gathershare needs Python 3.11 to $(NEWEST), which \
		$(PYTHON) is not. Name one that is: make $(MAKECMDGOALS) PYTHON=python3.13))
	$(PYTHON) -m venv $(CLEAR) $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml setup.py .constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) -e . numba || { echo "If a library has no wheel, try an older" \
		"Python. Intel Macs and old Linux need 3.13 at most: make PYTHON=python3.13"; exit 1; }
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/python $(INSTALL) -e ".[dev]"
	for name in $(OPTIONAL); do $(BIN)/python $(INSTALL) $$name || $(LEAVE_OUT) $$name || exit; done
	touch $@

.venv-lowest/.pinned: pyproject.toml .constraints.txt .ci/lowest_pins.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) .ci/lowest_pins.py > $(@D)/pins.txt
	grep -E '^(hypothesis|pytest|pytest-xdist)[<=]=' .constraints.txt >> $(@D)/pins.txt
	$(@D)/bin/python -m pip install --quiet -r $(@D)/pins.txt
	touch $@

.venv-lowest/.installed: .venv-lowest/.pinned setup.py
	$(@D)/bin/python -m pip install --quiet -c $(@D)/pins.txt -e .
	touch $@

.venv-newest/.pinned:
	rm -rf $(@D)
	$(CONDA) create --yes --quiet --prefix "$(CURDIR)/$(@D)" --override-channels \
		--channel conda-forge python=$(NEWEST) pip
	touch $@

.venv-newest/.installed: .venv-newest/.pinned pyproject.toml setup.py .constraints.txt
	$(@D)/bin/python $(INSTALL) -e ".[dev]"
	touch $@

# What an old training program has: no gathershare, and NumPy 1, whose last Python is 3.12.
.venv-old-gym/.pinned:
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --only-binary numpy \
		gymnasium==0.29.1 gym==0.26.2 numpy==1.26.4 && touch $@ \
		|| { rm -r $(@D); $(LEAVE_OUT) "Gymnasium 0.29"; }

include docs/recipes/recipes.mk
