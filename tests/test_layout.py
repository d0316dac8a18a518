import ast

import pytest
from conftest import ROOT

# A module may import from its own layer and from those before it. Every subpackage must be listed,
# so no two of them can import each other.
LAYERS = [
    ["envs.core", "envs.rules", "envs.preferences", "envs.agent"],
    ["envs.theory"],
    ["envs.arena.perturbation"],
    ["envs.apis", "envs.sb3", "envs.jax"],
    ["envs.arena", "envs"],
    ["agents.learner", "agents.global_seeds", "agents.global_settings", "agents.q_agent"],
    ["agents.tabular"],
    ["agents.deep"],
    ["agents"],
    ["experiments.plan", "experiments.packing", "experiments.messages", "experiments.kinds"],
    ["experiments.user_code"],
    ["experiments.planning"],
    ["experiments.judging"],
    ["experiments.storing"],
    ["experiments.running"],
    ["experiments.reporting"],
    ["experiments.pipeline"],
    ["experiments.api", "experiments.cli.game_flags", "experiments.cli.run_flags"],
    ["experiments.training"],
    ["experiments.benchmarks"],
    ["experiments.tournaments"],
    ["experiments.checking"],
    ["experiments.paper"],
    ["experiments.cli", "experiments.launcher", "experiments"],
]
PLACES = {name: place for place, names in enumerate(LAYERS) for name in names}
SOURCES = [path for top in ("envs", "agents", "experiments") for path in (ROOT / top).rglob("*.py")]


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def layer_of(module):
    return PLACES[max((name for name in PLACES if f"{module}.".startswith(f"{name}.")), key=len)]


def imports_of(path):
    """Those that can run. An import for annotations alone does not count."""
    tree = ast.parse(path.read_text("utf-8"))
    tree.body = [node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_subpackage_has_a_layer():
    assert {name_of(path.parent) for path in SOURCES} <= set(PLACES)


@pytest.mark.parametrize("top", ["envs", "agents", "experiments"])
def test_imports_point_one_way(top):
    wrong_way = [
        (name_of(path), name)
        for path in SOURCES
        for name in imports_of(path)
        if path.is_relative_to(ROOT / top) and name.startswith("gathershare.")
        if layer_of(name.removeprefix("gathershare.")) > layer_of(name_of(path))
    ]
    assert wrong_way == []
