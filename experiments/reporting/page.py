"""A self-contained HTML page of tables and pictures. Every piece of text is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2

from gathershare.experiments.reporting.style import Picture
from gathershare.experiments.reporting.terminal import Table
from gathershare.experiments.storing.run_folder import RunFolder, replacing


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it, in this order."""

    heading: str
    text: str = ""
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    code: str = ""


def write(folder: RunFolder, title: str, subject: str, sections: Sequence[Section]) -> None:
    """Write `report.html`. It says at the top if runs are missing."""
    source = (files("gathershare.experiments.reporting") / "page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["embedded"] = lambda path: base64.b64encode(path.read_bytes()).decode()
    versions = [
        ", ".join(f"{name} {version}" for name, version in used.items())
        for used in folder.manifest["versions"]
    ]
    page = environment.from_string(source).render(
        title=title,
        subject=subject,
        sections=sections,
        done=len(folder.archive.numbers()),
        total=folder.manifest["runs"],
        versions=versions,
    )
    with replacing(folder.path / "report.html") as file:
        file.write(page)
