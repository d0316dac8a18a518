import argparse
import re
from importlib import import_module

import nbformat
import pytest
from conftest import ROOT, run_notebook

from gathershare.experiments.cli import COMMANDS, module_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if "```python" in page.read_text()]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
@pytest.mark.usefixtures("no_figures")
def test_examples_run_and_print_what_they_say(page, capsys, tmp_path, monkeypatch):
    """A comment that begins with an arrow is the output of its line. A page's tests are run too."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs/mine").symlink_to(ROOT / "tests/stored/train_v1")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    names = {}
    exec(code, names)
    for name, test in names.items():
        if name.startswith("test_"):
            test(*[tmp_path] * test.__code__.co_argcount)
    assert capsys.readouterr().out.splitlines() == re.findall(r"# → (.*)", code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert all(
        f"({page.relative_to(ROOT).as_posix()})" in PAGES[0].read_text() for page in PAGES[1:]
    )


PUBLIC = ["envs", "envs.variants", "envs.theory", "envs.sb3", "envs.jax"]
PUBLIC += ["agents", "agents.sb3", "experiments"]
REFERENCE = (ROOT / "docs/reference/api.md").read_text()


@pytest.mark.parametrize("module", PUBLIC)
def test_the_reference_has_every_public_name_and_no_other(module):
    section = REFERENCE.split(f"### `gathershare.{module}`\n")[1].split("\n#")[0]
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", section, re.MULTILINE))
    assert sorted(re.findall(r"`(\w+)", first_cells)) == sorted(
        import_module(f"gathershare.{module}").__all__
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_has_every_flag_and_no_other(command):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(module_of(command)).configure(parser)
    flags = {flag for flag in parser._option_string_actions if "_" not in flag}
    listed = set()
    for cell, commands in re.findall(r"^\| (`--.*?) \| (.*?) \|", REFERENCE, re.MULTILINE):
        listed |= set(re.findall(r"--[\w-]+", cell)) if command in commands.split(", ") else set()
    assert listed == flags


@pytest.mark.parametrize("is_run", [False, True], ids=["as shipped", "run anew"])
def test_the_tutorial_shows_what_it_says(is_run, tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    if is_run:
        run_notebook(notebook, tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = "".join(output.get("text") or output["data"]["text/plain"] for output in outputs)
    for claim in (
        "0.75",
        "generosity (1, 1) (5, 5)",
        "It is still moving",
        "100%, 0% 0.8923, 0.8972",
        "[('selfishness', 3.9)]",
        "[5.0, 5.0] reciprocity",
        "Nash from the start: True - in every state: False",
        "Found truncation_as_termination.",
        "0.569 and 0.327",
    ):
        assert claim in " ".join(shown.split())
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
