"""The script that shows the whole idea is held to the fast command."""

import runpy
import subprocess
import sys

import pytest
from conftest import ROOT
from PIL import Image

from gathershare.envs import Rules
from gathershare.envs.theory import solve
from gathershare.experiments import train

SCRIPT = ROOT / "docs/examples/phase_diagram.py"
pytestmark = pytest.mark.usefixtures("no_figures")


def fast_phases(specializations, discounts, folder):
    keys = {"specialization": specializations, "discount": discounts, "seeds": 1, "workers": 0}
    found = train("phase_diagram", out=folder, **keys)
    return {(row["specialization"], row["discount"]): row["phase"] for row in found.rows}


def is_near_a_boundary(specialization, discount):
    """There the two splits are worth nearly the same, and the seed decides."""
    games = [Rules(specialization, discount=discount + step) for step in (-0.05, 0.05)]
    return len({solve(rules).phase for rules in games}) > 1


def test_the_script_and_the_command_find_each_of_the_three_phases(tmp_path):
    learn = runpy.run_path(SCRIPT)["learn"]
    fast = fast_phases([0.8], [0.3, 0.7, 0.95], tmp_path)
    assert list(fast.values()) == ["selfishness", "exploitation", "generosity"]
    assert {game: learn(*game, rounds=20_000).phase for game in fast} == fast


@pytest.mark.slow
def test_the_script_draws_the_diagram_of_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(SCRIPT, run_name="__main__")
    fast = fast_phases(script["SPECIALIZATIONS"], script["DISCOUNTS"], tmp_path / "fast")
    clear = [game for game in script["verdicts"] if not is_near_a_boundary(*game)]
    assert len(clear) >= 25
    assert [script["verdicts"][game].phase for game in clear] == [fast[game] for game in clear]
    with Image.open("phase_diagram.png") as picture:
        shown = {"#{:02x}{:02x}{:02x}".format(*rgba) for _, rgba in picture.getcolors(2**20)}
    assert set(script["COLOURS"].values()) <= shown


def test_the_script_loads_little_of_our_code(tmp_path):
    count = f"""
import pathlib, runpy, sys
script = runpy.run_path({str(SCRIPT)!r})
script["draw"]({{(0, 0.5): script["learn"](0, 0.5, rounds=10)}}, "diagram.png")
ours = [module for name, module in sys.modules.items() if name.startswith("gathershare.")]
files = {{vars(module)["__file__"] for module in ours if vars(module).get("__file__")}}
print(sum(pathlib.Path(file).read_bytes().count(b"\\n") for file in files))
"""
    lines = subprocess.check_output([sys.executable, "-c", count], cwd=tmp_path)
    assert 1000 < int(lines) < 6000


def test_the_learner_that_the_readme_copies_is_the_one_that_the_manual_explains():
    listing = (ROOT / "docs/examples/my_learner.py").read_text()
    assert f"```python\n{listing}```" in (ROOT / "docs/how-to/your-learner.md").read_text()
