"""A self-contained HTML page of tables and pictures. Every piece of text is escaped."""

import base64
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import TYPE_CHECKING, NamedTuple

import jinja2

from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.terminal import Best, Table
from gathershare.experiments.storing.run_folder import RunFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gathershare.experiments.reporting.pictures import Picture


class Plot(NamedTuple):
    """A figure that is not drawn yet, and the name of its files.

    Its `parts` are its panels, each as a figure of its own. They are drawn only on request.
    """

    name: str
    make: Callable[[], "Figure"]
    is_wide: bool = False
    parts: Sequence["Plot"] = ()

    def draw(self) -> "Figure":
        """The figure, with users' names and settings shown as they were typed."""
        from gathershare.experiments.reporting import style  # Matplotlib is slow to import.

        return style.with_literal_text(self.make())


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it, in this order. A folded one opens with a click."""

    heading: str
    text: str = ""
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    code: str = ""
    is_folded: bool = False

    @property
    def is_empty(self) -> bool:
        """Whether it has nothing to say. Text that only introduces empty tables says nothing."""
        has_rows = any(table.rows for table in self.tables)
        has_text = self.text and not self.tables
        return not (has_rows or has_text or self.notes or self.plots or self.code)


class Opening(NamedTuple):
    """How a page and a summary begin: what was found, what to beware of, and what was run."""

    finding: str
    warnings: Sequence[str]
    subject: str


def only_the_first(shown: int, count: int, what: str) -> list[str]:
    """The note that figures leave something out, if they do."""
    return (
        [f"The figures show only the first {shown} of {count:,} {what}."] if count > shown else []
    )


def _pieces(text: str) -> list[str]:
    """Prose and code in turn. A browser may break a line after "--", so code is kept whole."""
    if terminal.is_command(text):
        return [piece for word in terminal.command_words(text) for piece in (" ", word)]
    pieces = re.split(r"(`[^`]+`|(?<!\S)--\w[\w-]*)", text)
    pieces[1::2] = [code.strip("`") for code in pieces[1::2]]
    return pieces


def html(
    folders: Sequence[RunFolder],
    title: str,
    opening: Opening,
    sections: Sequence[Section],
    pictures: Mapping[str, "Picture"],
) -> str:
    """The page, with those plots that have a picture."""
    source = (files("gathershare.experiments.reporting") / "page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["embedded"] = lambda data: base64.b64encode(data).decode()
    environment.globals["pieces"] = _pieces
    environment.tests["best"] = lambda cell: isinstance(cell, Best)
    versions = {
        ", ".join(f"{name} {version}" for name, version in used.items()): None
        for folder in folders
        for used in folder.manifest["versions"]
    }
    return environment.from_string(source).render(
        title=title,
        opening=opening,
        sections=[section for section in sections if not section.is_empty],
        pictures=pictures,
        versions=versions,
    )
