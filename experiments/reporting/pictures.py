"""From matplotlib figures to PNG and PDF files."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from gathershare.experiments.storing.files import replacing

_DPI = 150


class Drawing(Figure):
    """A figure that shows itself in a notebook, although pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        return picture(self, dpi=100).png


class Picture(NamedTuple):
    """A drawn figure. One that is only shown has no `pdf`."""

    png: bytes
    description: str
    pdf: bytes = b""


def picture(figure: Figure, dpi: int = _DPI) -> Picture:
    """A figure as PNG."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return Picture(buffer.getvalue(), figure.get_suptitle() or figure.axes[0].get_title())


def _lay_out(figure: Figure) -> None:
    """Fix the layout. A figure that keeps a layout engine is drawn twice for every file."""
    figure.set_dpi(_DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    no_usual_engine: Any = {"figure.autolayout": False, "figure.constrained_layout.use": False}
    with matplotlib.rc_context(no_usual_engine):
        figure.set_layout_engine(None)


@contextmanager
def _true_type_fonts() -> Iterator[None]:
    """Embed fonts as TrueType, as conferences ask, but without the parts that a PDF never reads.

    Those are the tables for shaping text, and the names of the glyphs. Trimming them takes most of
    a PDF's time. Matplotlib has no setting for this, so we change how its library loads a font.
    """
    subset: Any = import_module("fontTools.subset")
    load_font = subset.load_font

    def load_outlines(*arguments: Any, **keywords: Any) -> Any:
        font = load_font(*arguments, **keywords | {"dontLoadGlyphNames": True})
        for table in {"GSUB", "GPOS", "GDEF", "MATH", "kern"}.intersection(font.keys()):
            del font[table]
        font.setGlyphOrder([".notdef", *(f"g{k}" for k in range(1, font["maxp"].numGlyphs))])
        return font

    subset.load_font = load_outlines
    try:
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            yield
    finally:
        subset.load_font = load_font


def render(figure: Figure) -> Picture:
    """A figure as PNG and PDF."""
    _lay_out(figure)
    drawn = picture(figure)
    pdf = io.BytesIO()
    with _true_type_fonts():
        figure.savefig(pdf, format="pdf", dpi=200, metadata={"CreationDate": None})
    return drawn._replace(pdf=pdf.getvalue())


def write(rendered: Picture, folder: Path, name: str) -> Picture:
    """Write what `render` gave as two files."""
    folder.mkdir(parents=True, exist_ok=True)
    for suffix, data in (("png", rendered.png), ("pdf", rendered.pdf)):
        with replacing(folder / f"{name}.{suffix}", "wb") as file:
            file.write(data)
    return rendered


def save(figure: Figure, folder: Path, name: str) -> Picture:
    """Write a figure as PNG and PDF."""
    return write(render(figure), folder, name)
