# `make recipes` repeats the whole table of docs/how-to/libraries.md, and tests every trap.
# `make recipes-quick` trains each recipe on one game, and tests the cheap traps.
#
# SB3 and SuperSuit run in $(VENV). Each other environment, .venv-<name>, has the pins of
# requirements-<name>.txt. TorchRL, BenchMARL and AgileRL each need another version of tensordict.
ENVIRONMENTS := agilerl rllib tianshou jaxmarl
TESTS_agilerl := TestAgileRL
TESTS_rllib := TestRLlib TestTorchRL TestSkrl
TESTS_tianshou := TestTianshou TestBenchMARL
TESTS_jaxmarl := TestJaxMARL
TESTS_sb3 := TestGames TestCleanRL TestSB3 TestSuperSuit TestPettingZoo
EXTRAS_jaxmarl := [jax,bench]

JOBS ?= 2
SIDE_BY_SIDE = --no-print-directory --keep-going --jobs=$(JOBS) \
	$(filter --output-sync,$(addprefix --,$(.FEATURES)))

PINNED := $(ENVIRONMENTS:%=.venv-%/.pinned)
INSTALLED := $(ENVIRONMENTS:%=.venv-%/.installed)
TEST_RUNS := $(addprefix test-recipes-,rllib tianshou sb3 agilerl jaxmarl)

.PHONY: recipes recipes-quick recipe-libraries $(TEST_RUNS)

recipes-quick: export GATHERSHARE_QUICK_RECIPES = 1

recipes recipes-quick: $(VENV)/.installed-dev
	$(MAKE) $(SIDE_BY_SIDE) $(PINNED)
	$(MAKE) --no-print-directory --jobs=1 $(INSTALLED)
	$(MAKE) $(SIDE_BY_SIDE) $(TEST_RUNS)

# This touches nothing but their environments, so it can run beside other targets.
recipe-libraries: $(PINNED)

# --no-compile saves time: Python compiles the few modules that get imported.
$(PINNED): .venv-%/.pinned: docs/recipes/requirements-%.txt
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile -r $<
	touch $@

$(INSTALLED): .venv-%/.installed: .venv-%/.pinned pyproject.toml setup.py
	$(@D)/bin/python -m pip install --quiet -c docs/recipes/requirements-$*.txt -e ".$(EXTRAS_$*)"
	touch $@

# These install nothing, so that they can run side by side.
$(TEST_RUNS): test-recipes-%:
	GATHERSHARE_REQUIRE_RECIPES=1 PYTHONHASHSEED=0 OMP_NUM_THREADS=1 \
		.ci/offline $(if $(filter sb3,$*),$(VENV),.venv-$*)/bin/python -m pytest \
		--noconftest -p no:cacheprovider -m recipe $(addprefix tests/test_recipes.py::,$(TESTS_$*))
