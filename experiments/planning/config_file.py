"""Finding and reading a TOML config, however an editor saved it."""

import codecs
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shipped() -> dict[str, Path]:
    """The configs that come with the package, by bare name."""
    folder = Path(str(files("gathershare.configs")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find(name: str) -> Path:
    """A file, or failing that the shipped config of that bare name."""
    path, known = Path(name).expanduser(), shipped()
    if path.exists() and not path.is_dir():
        return path
    if name.removesuffix(".toml") in known:
        return known[name.removesuffix(".toml")]
    if path.is_dir():
        raise BadInput(f"{name} is a folder, not a config file")
    raise BadInput(
        f"no config file {name}; of the shipped configs, {checks.suggestion(path.stem, known)}"
    )


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # TOML begins with an ASCII character and never holds a NUL, so this is UTF-16 without a mark.
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read(path: Path) -> dict[str, Any]:
    """The keys of a config."""
    data = path.read_bytes()
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise BadInput(f"{path}, line {line}: not UTF-8 or UTF-16; save it as UTF-8") from None
    if not text.strip():
        raise BadInput(f"{path} is empty")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{path} is not valid TOML: {error}") from None
