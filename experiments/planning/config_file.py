"""Finding and reading a TOML config, however an editor saved it."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.planning.parsing import WrittenFloat

_SLIPS = {
    "[“”„‘’«»]": 'it has smart quotes, where TOML needs straight ones (")',
    "^```": "remove the ``` lines around it",
    "[−–]": "it has a typographic minus, where TOML needs -",
    "\u00a0": "it has a no-break space, where TOML needs a plain one",
    r"=\s*-?\d+,\d": "decimals take a point, thousands take _, and a list goes in brackets",
    r"=\s*-?[\d.]+[:%/]|=\s*[A-Za-z]": "text, ranges, fractions and percentages go in quotes",
}


def shipped() -> dict[str, Path]:
    """The configs that come with the package, by bare name."""
    folder = Path(str(files("gathershare.configs")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def exists(name: str) -> bool:
    """Whether a name is that of a file, or of a shipped config."""
    return Path(name).expanduser().is_file() or name.removesuffix(".toml") in shipped()


def find(name: str) -> Path:
    """A file, or failing that the shipped config of that bare name."""
    path = Path(name).expanduser()
    known = shipped()
    if path.exists() and not path.is_dir():
        return path
    if name.removesuffix(".toml") in known:
        return known[name.removesuffix(".toml")]
    if path.is_dir():
        raise BadInput(f"{name} is a folder, not a config file")
    raise BadInput(
        f"no config file {name}; of the shipped configs, {validation.suggestion(path.stem, known)}"
    )


def read(path: Path) -> dict[str, Any]:
    """The keys of a config."""
    if path.suffix == ".py":
        raise BadInput(
            f"{path} is a script, not a config: name a function in it, as {path.stem}:train, or "
            f"run it as a program, with -- python {path} --env-id {{env}}"
        )
    data = path.read_bytes()
    try:
        text = data.decode(json.detect_encoding(data))  # TOML, like JSON, begins with ASCII.
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise BadInput(f"{path}, line {line}: not UTF-8 or UTF-16; save it as UTF-8") from None
    if not text.strip():
        raise BadInput(f"{path} is empty")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text, parse_float=WrittenFloat.of)
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{path} is not valid TOML: {error}{_likely_cause(text, error)}") from None


def _likely_cause(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if text.lstrip().startswith("{"):
        return "; it looks like JSON, but a config has lines of key = value"
    if re.match(r"---|\s*[\w\"']+\s*:", line):
        return "; it looks like YAML, but a config has lines of key = value"
    for pattern, cause in _SLIPS.items():
        if re.search(pattern, line):
            return f"; {cause}"
    return ""


def keys_of(config: Any, default_name: str) -> tuple[dict[str, Any], str]:
    """The keys in a file, a shipped config, a dict or `None`, and a name for their run folder."""
    if config is None or isinstance(config, Mapping):
        return dict(config or {}), default_name
    if not isinstance(config, str | os.PathLike):
        raise BadInput(
            f"config must be a file or a dict, not {validation.shown(config)}; try algo="
        )
    path = find(os.fspath(config))
    return read(path), path.stem
