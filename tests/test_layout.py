import ast
import re
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter

import pytest
from conftest import ROOT

from gathershare.experiments.kinds import KINDS

# A module may import from its own layer and from those before it. Every subpackage must be listed,
# so no two of them can import each other.
LAYERS = [
    ["envs.variant", "envs.on_demand", "envs.moved"],
    ["envs.core", "envs.rules", "envs.settings", "envs.preferences", "envs.agent"],
    ["envs.theory", "envs.variants"],
    ["envs.arena.perturbation", "envs.arena.wrappers"],
    ["envs.apis", "envs.sb3", "envs.jax"],
    ["envs.arena", "envs"],
    ["agents.learner", "agents.global_settings", "agents.q_agent", "agents.supervisor"],
    ["agents.tabular"],
    ["agents.deep"],
    ["agents.programs"],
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


@cache
def tree_of(path):
    return ast.parse(path.read_text("utf-8"))


def imports_in(nodes):
    for node in (inner for outer in nodes for inner in ast.walk(outer)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@cache
def imports_of(path):
    """Those that can run. An import for annotations alone does not count."""

    def can_run(node):
        return not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING")

    return list(imports_in(filter(can_run, tree_of(path).body)))


def modules_named_in(path):
    """Every import, for annotations too, and every text that is the name of a module of ours."""
    yield from imports_in([tree_of(path)])
    for node in ast.walk(tree_of(path)):
        if isinstance(node, ast.Constant) and re.fullmatch(
            r"gathershare([.:]\w+)+", str(node.value)
        ):
            yield node.value.partition(":")[0]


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


def test_no_files_import_each_other_in_a_circle():
    modules = {f"gathershare.{name_of(path)}".removesuffix(".__init__"): path for path in SOURCES}
    del modules["gathershare.envs.moved"]  # It names where each public class has gone.

    def module_of(name):
        return name if name in modules else name.rpartition(".")[0]

    graph = {
        name: set(map(module_of, modules_named_in(path))) - {name} for name, path in modules.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) >= len(modules)  # Or a CycleError.


def test_no_two_classes_have_one_name():
    trees = map(tree_of, SOURCES)
    names = Counter(
        node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_shared_code_imports_no_kind_of_experiment():
    folders = {listing.folder for listing in KINDS.values()}
    may_know = {*folders, "cli", "paper"}
    kinds = tuple(f"gathershare.experiments.{folder}." for folder in folders)
    shared = [path for path in SOURCES if path.parent.name not in may_know]
    assert [name for path in shared for name in imports_of(path) if name.startswith(kinds)] == []
