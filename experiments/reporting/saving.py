"""Saving a report's figures. That is most of a report's time, so a worker may take a share."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Self

from gathershare.experiments.reporting.page import Plot
from gathershare.experiments.running.worker import Worker, WorkerDied

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gathershare.experiments.reporting.pictures import Picture


_LIBRARIES = (
    "pandas",
    "matplotlib",
    "matplotlib.figure",
    "matplotlib.backends.backend_pdf",
    "fontTools.subset",
    "scipy.special",
)


def loading_libraries() -> Iterator[object]:
    """Import what a report needs, one library at each step, so that other work can go between."""
    return map(import_module, _LIBRARIES)


def _warm_up() -> None:
    """Load matplotlib, its fonts and its file formats."""
    from gathershare.experiments.reporting import pictures

    figure = pictures.Drawing(figsize=(1, 1))
    figure.add_subplot()
    pictures.render(figure)


class Saver:
    """Enter it early: the helper then gets ready while this process reads the results."""

    def __init__(self, helper: Worker | None) -> None:
        self._helper = helper
        self._thread = ThreadPoolExecutor(1)

    def __enter__(self) -> Self:
        if self._helper:
            self._thread.submit(self._helper.call, _warm_up)
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def save(
        self, plots: Sequence[Plot], folder: Path, chore: Callable[[], None]
    ) -> "dict[str, Picture]":
        """Save every plot, and do a chore.

        The helper renders the plots from the first on. After the chore, this process renders them
        from the last on, until the two meet.
        """
        from gathershare.experiments.reporting import pictures

        sent: dict[str, tuple[Figure, Future[Picture]]] = {}
        for plot in plots if self._helper else ():
            figure = plot.draw()
            sent[plot.name] = figure, self._thread.submit(self._render_there, figure)
        chore()
        saved = {}
        for plot in reversed(plots):
            if plot.name in sent:
                rendered = _rendered(*sent.pop(plot.name))
            else:
                rendered = pictures.render(plot.draw())
            saved[plot.name] = pictures.write(rendered, folder, plot.name)
        return saved

    def _render_there(self, figure: "Figure") -> "Picture":
        from gathershare.experiments.reporting import pictures

        assert self._helper is not None
        return self._helper.call(partial(pictures.render, figure))


def _rendered(figure: "Figure", task: "Future[Picture]") -> "Picture":
    """By the helper, unless it has not begun on the figure, or has died."""
    from gathershare.experiments.reporting import pictures

    if not task.cancel():
        with suppress(WorkerDied):
            return task.result()
    return pictures.render(figure)
