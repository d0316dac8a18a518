import ast
from importlib import import_module
from pathlib import Path

import pytest


@pytest.mark.parametrize("name", ["envs", "envs.theory", "agents"])
def test_a_package_loads_the_names_that_type_checkers_are_shown(name):
    package = import_module(f"gathershare.{name}")
    tree = ast.parse(Path(package.__file__).read_text("utf-8"))
    (block,) = [node for node in tree.body if ast.unparse(node).startswith("if TYPE_CHECKING")]
    shown = {}
    exec(ast.unparse(block.body), shown)
    del shown["__builtins__"]
    assert {public: getattr(package, public) for public in shown} == shown
    assert set(shown) <= set(package.__all__) <= set(dir(package))
    assert not hasattr(package, "missing")
