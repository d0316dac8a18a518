"""From figures to their files."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from gathershare.experiments.reporting.page import Picture, Plot
from gathershare.experiments.storing.run_folder import replacing


def picture(figure: Figure, dpi: int = 150) -> Picture:
    """A figure as PNG."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return Picture(buffer.getvalue(), figure.axes[0].get_title())


def save(figure: Figure, folder: Path, name: str) -> Picture:
    """Write a figure as PNG and PDF. The PDF's fonts are TrueType, as conferences ask."""
    folder.mkdir(parents=True, exist_ok=True)
    drawn = picture(figure)
    with replacing(folder / f"{name}.png", "wb") as file:
        file.write(drawn.png)
    figure.set_layout_engine("none")
    with (
        matplotlib.rc_context({"pdf.fonttype": 42}),
        replacing(folder / f"{name}.pdf", "wb") as file,
    ):
        figure.savefig(file, format="pdf", dpi=300, metadata={"CreationDate": None})
    return drawn


@contextmanager
def being_saved(plots: Sequence[Plot], folder: Path) -> Iterator[dict[str, Picture]]:
    """Save the plots. Their pictures are in the dict once the block has ended."""
    saved: dict[str, Picture] = {}
    yield saved
    saved.update({plot.name: save(plot.draw(), folder, plot.name) for plot in plots})
