"""Saving a report's figures. That is most of a report's time, so a worker may take a share."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Self

from gathershare.experiments.reporting.page import Plot
from gathershare.experiments.running.worker import Worker, WorkerDied

if TYPE_CHECKING:
    from gathershare.experiments.reporting.pictures import Picture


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
        """Save every plot, and do a chore while the helper renders two in three of them."""
        from gathershare.experiments.reporting import pictures

        sent, saved = [], {}
        if self._helper:
            for plot in plots[: len(plots) - (len(plots) + 1) // 3]:
                render = partial(pictures.render, plot.draw())
                sent.append((plot, self._thread.submit(self._helper.call, render)))
        chore()
        for plot in plots[len(sent) :]:
            saved[plot.name] = pictures.save(plot.draw(), folder, plot.name)
        for plot, task in sent:
            try:
                saved[plot.name] = pictures.write(task.result(), folder, plot.name)
            except WorkerDied:
                saved[plot.name] = pictures.save(plot.draw(), folder, plot.name)
        return saved
