import os
import shutil
import site
import subprocess
import sys
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest
from conftest import ROOT, rows

FOLDERS = ("agents", "configs", "envs", "experiments")


def test_no_module_beside_the_script_shadows_another():
    from importlib.metadata import packages_distributions

    ours = {path.stem for path in (ROOT / "experiments").iterdir()} - {
        "__init__",
        "__pycache__",
        "py",
    }
    assert not ours & (sys.stdlib_module_names | set(packages_distributions()))


def test_the_same_versions_are_declared_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pythons = [line.split()[-1] for line in project["classifiers"]]
    assert project["requires-python"] == f">={pythons[0]}"
    makefile = (ROOT / "Makefile").read_text()
    assert f"NEWEST := {pythons[-1]}" in makefile
    assert f"needs Python {pythons[0]} to $(NEWEST)" in makefile
    assert f"Python {pythons[0]} to {pythons[-1]}" in (ROOT / "README.md").read_text()
    assert f"\nversion: {project['version']}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.fixture
def make_plan(tmp_path):
    """What `make train` would do beside a finished .venv. Pythons are given by their versions."""

    def python(path, version):
        path.parent.mkdir(parents=True, exist_ok=True)
        pretend = f"import sys; sys.version_info = {version.replace('.', ', ')}"
        path.write_text(f'#!/bin/sh\nexec "{sys.executable}" -S -c "{pretend}; $2"\n')
        path.chmod(0o755)
        return path

    def plan(in_venv, asked_for):
        for name in ("Makefile", "pyproject.toml", "setup.py", ".constraints.txt"):
            shutil.copy2(ROOT / name, tmp_path)
        shutil.copytree(ROOT / "docs/recipes", tmp_path / "docs/recipes")
        python(tmp_path / ".venv/bin/python", in_venv)
        (tmp_path / ".venv/.installed").touch()
        words = ["make", "--dry-run", "train"]
        words += [f"PYTHON={python(tmp_path / 'other', asked_for)}"] if asked_for else []
        clean = {"PATH": os.environ["PATH"]}  # Without the settings of a make that runs the tests.
        return subprocess.run(words, cwd=tmp_path, env=clean, capture_output=True, text=True)

    return plan


@pytest.mark.parametrize(
    ("in_venv", "asked_for", "is_replaced"),
    [("3.10", "3.12", True), ("3.14", "3.12", True), ("3.12", "3.12", False), ("3.14", "", False)],
)
def test_make_replaces_a_venv_of_the_wrong_python(in_venv, asked_for, is_replaced, make_plan):
    plan = make_plan(in_venv, asked_for).stdout
    assert ("-m venv --clear" in plan) == ("pip install" in plan) == is_replaced
    assert "train.py" in plan


def test_make_says_which_python_it_needs(make_plan):
    done = make_plan("3.12", "3.10")
    assert (done.returncode, done.stdout) == (2, "")
    assert "needs Python 3.11 to 3.14" in done.stderr


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The checkout's package as a git repository of its own."""
    copy = tmp_path_factory.mktemp("source")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md"):
        shutil.copy(ROOT / name, copy)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]):
        subprocess.run(git + words, cwd=copy, check=True)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    out = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "build", "-o", out, source], check=True)
    return next(out.glob("*.whl"))


@pytest.mark.slow
def test_the_wheel_holds_every_file_under_one_name(wheel):
    held = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert held == {
        f"gathershare/{path.relative_to(ROOT).as_posix()}".replace("experiments/launcher/", "")
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


@pytest.mark.slow
@pytest.mark.parametrize("how", ["wheel", "git"])
def test_an_install_works_beside_the_users_own_envs_and_agents(how, wheel, source, tmp_path):
    venv.create(tmp_path / "venv", with_pip=True)
    target = wheel if how == "wheel" else f"git+{source.as_uri()}"
    subprocess.run([tmp_path / "venv/bin/pip", "install", "-q", "--no-deps", target], check=True)
    # The dependencies are borrowed. A path in a .pth file does not bring our editable install.
    packages = next((tmp_path / "venv/lib").glob("*/site-packages"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    for name in FOLDERS:
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise ImportError('the wrong package')")

    def run(*words):
        variables = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(words, cwd=tmp_path, text=True, env=variables)

    where = run("venv/bin/python", "-c", "import gathershare.envs as e; print(e.__file__)")
    assert Path(where.strip()).is_relative_to(packages)
    assert "solve" in run("venv/bin/python", "-m", "gathershare")
    run("venv/bin/gathershare", "train", "phase_diagram", "--seeds", "1", "--out", "run")
    assert len(rows(tmp_path / "run/results.csv")) == 41 * 41


@pytest.mark.slow
def test_type_checkers_follow_an_editable_install_and_its_new_files(source, tmp_path):
    checkout = shutil.copytree(source, tmp_path / "checkout")
    venv.create(tmp_path / "venv", with_pip=True)
    install = [tmp_path / "venv/bin/pip", "install", "-q", "--no-deps", "-e", checkout]
    for _ in range(2):  # The second install must cope with the first one's links.
        subprocess.run(install, check=True)
    planted = "from gathershare.envs.rules import Rules\n\nRules(discount='high')\n"
    (checkout / "agents/planted.py").write_text(planted)
    mypy = [sys.executable, "-m", "mypy", "--python-executable", tmp_path / "venv/bin/python"]
    words = [*mypy, "--ignore-missing-imports", "-m", "gathershare.agents.planted"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert 'planted.py:3: error: Argument "discount"' in done.stdout
