"""Saving a report's figures, which is most of its time, with a second process if allowed."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Self

from gathershare.experiments.reporting.page import Plot
from gathershare.experiments.running.worker import Worker

if TYPE_CHECKING:
    from gathershare.experiments.reporting.pictures import Picture


def _import_pictures() -> None:
    import_module("gathershare.experiments.reporting.pictures")


class Saver:
    """Its helper starts on entry, and loads matplotlib while this process reads the runs."""

    def __init__(self, with_helper: bool) -> None:
        self._helper = Worker() if with_helper else None
        self._errands = ThreadPoolExecutor(1)

    def __enter__(self) -> Self:
        if self._helper:
            self._errands.submit(self._helper.call, _import_pictures)
        return self

    def __exit__(self, *_: object) -> None:
        self._errands.shutdown(wait=False, cancel_futures=True)
        if self._helper:
            self._helper.close()

    def save(
        self, plots: Sequence[Plot], folder: Path, chore: Callable[[], None]
    ) -> "dict[str, Picture]":
        """Save every plot, and do a chore while the helper works on its first few."""
        from gathershare.experiments.reporting import pictures

        left = list(plots)
        saved = {}
        sent: dict[str, Future[Picture]] = {}

        def saving(plot: Plot) -> "partial[Picture]":
            return partial(pictures.save, plot.draw(), folder.absolute(), plot.name)

        def keep_helper_busy(errands: int) -> None:
            while self._helper and left and sum(not one.done() for one in sent.values()) < errands:
                plot = left.pop(0)
                sent[plot.name] = self._errands.submit(self._helper.call, saving(plot))

        keep_helper_busy(min(3, len(left) // 2))
        chore()
        while left:
            plot = left.pop()
            keep_helper_busy(min(2, len(left)))
            saved[plot.name] = saving(plot)()
        return saved | {name: errand.result() for name, errand in sent.items()}
