"""Saving a report's figures. That is most of a report's time, so a worker may take a share."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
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
        """Save every plot, and do a chore while the helper works on the first few.

        The helper takes plots from the front of the list, and this process from the back.
        """
        from gathershare.experiments.reporting import pictures

        left = deque(plots)
        sent: list[tuple[Plot, Future[Picture]]] = []
        saved = {}

        def fill_helpers_queue(length: int) -> None:
            while self._helper and left and sum(not task.done() for _, task in sent) < length:
                plot = left.popleft()
                render = partial(pictures.render, plot.draw())
                sent.append((plot, self._thread.submit(self._helper.call, render)))

        fill_helpers_queue(min(3, len(left) // 2))
        chore()
        while left:
            plot = left.pop()
            fill_helpers_queue(min(2, len(left)))
            saved[plot.name] = pictures.save(plot.draw(), folder, plot.name)
        for plot, task in sent:
            try:
                saved[plot.name] = task.result()
            except WorkerDied:
                saved[plot.name] = pictures.render(plot.draw())
            pictures.write(saved[plot.name], folder, plot.name)
        return saved
