# `make recipes` trains with every library in docs/how-to/libraries.md. SB3 and SuperSuit run in $(VENV);
# each of the others gets a virtual environment of its own, from requirements-<name>.txt.
RECIPE_TESTS = GATHERSHARE_REQUIRE_RECIPES=1 PYTHONHASHSEED=0 OMP_NUM_THREADS=1 \
	$(1)/bin/python -m pytest --noconftest -m recipe $(addprefix tests/test_recipes.py::,$(2))

.PHONY: recipes

recipes: $(VENV)/.installed-dev $(patsubst %,.venv-%/.installed-recipe,rllib torchrl tianshou)
	$(call RECIPE_TESTS,$(VENV),TestGames TestSB3 TestSuperSuit)
	$(call RECIPE_TESTS,.venv-rllib,TestRLlib)
	$(call RECIPE_TESTS,.venv-torchrl,TestTorchRL)
	$(call RECIPE_TESTS,.venv-tianshou,TestTianshou)

.venv-%/.installed-recipe: docs/recipes/requirements-%.txt pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet -r $< -e .
	touch $@
