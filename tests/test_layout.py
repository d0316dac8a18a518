import ast

import pytest
from conftest import ROOT

# Each of these may import itself and those before it.
LAYERS = ["envs.core", "envs.theory", "envs.views", "agents", "experiments", "experiments.commands"]
PUBLIC_ENVS = {"envs.rules": "envs.core", "envs": "envs.views"}


def layer_of(module):
    names = {layer: layer for layer in LAYERS} | PUBLIC_ENVS
    found = [name for name in names if f"{module}.".startswith(f"{name}.")]
    return LAYERS.index(names[max(found, key=len)])


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", ["envs", "agents", "experiments"])
def test_imports_point_one_way(folder):
    for path in (ROOT / folder).rglob("*.py"):
        own = layer_of(".".join(path.relative_to(ROOT).with_suffix("").parts))
        ours = [
            name.removeprefix("gathershare.")
            for name in imports_of(path)
            if name.startswith("gathershare.")
        ]
        assert [name for name in ours if layer_of(name) > own] == [], path
