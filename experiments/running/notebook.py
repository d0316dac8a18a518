"""Bringing what a learner prints or displays in a worker to the cell that started the runs."""

import builtins
import io
import sys
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from gathershare.agents.global_settings import once_imported


class Output(NamedTuple):
    """Text for "stdout" or "stderr", or for "display" the keywords of `publish_display_data`."""

    place: str
    content: Any


def in_ipython() -> bool:
    """Whether this process is a notebook's kernel, or another IPython shell."""
    return "IPython" in sys.modules and sys.modules["IPython"].get_ipython() is not None


def show(output: Output) -> None:
    """In the notebook's own process: put a worker's output into the cell."""
    if output.place == "display":
        sys.modules["IPython"].display.publish_display_data(**output.content)
    else:
        getattr(sys, output.place).write(output.content)


def forwarding(send: Callable[[Output], bool]) -> AbstractContextManager[None]:
    """In a worker: send all that is printed or displayed. `send` says whether it could."""

    class Stream(io.FileIO):
        def write(self, data: Any) -> int:
            output = Output(str(self.name), bytes(data).decode(errors="replace"))
            return len(data) if send(output) else super().write(data)

    def display(
        *objects: Any, raw: bool = False, display_id: Any = None, update: bool = False, **_: Any
    ) -> Any:
        from IPython.display import DisplayHandle

        name = uuid.uuid4().hex if display_id is True else display_id  # For updating it later.
        place = {"transient": {"display_id": name}, "update": update} if name else {}
        for thing in objects:
            data, metadata = (thing, {}) if raw else _forms_of(thing)
            send(Output("display", {"data": data, "metadata": metadata, **place}))
        return DisplayHandle(name) if name else None  # type: ignore[no-untyped-call]

    for descriptor, place in enumerate(("stdout", "stderr"), start=1):
        stream = Stream(descriptor, "w", closefd=False)
        stream.name = place
        buffer = io.BufferedWriter(stream)
        setattr(sys, place, io.TextIOWrapper(buffer, "utf-8", "replace", line_buffering=True))
    vars(builtins)["display"] = display
    home = "IPython.core.display_functions"  # For `from IPython.display import display`.
    return once_imported(home, lambda module: setattr(module, "display", display))


def _forms_of(thing: Any) -> Any:
    """An object as text, HTML, a picture and so on, by MIME type, and their metadata."""
    from IPython.core.formatters import DisplayFormatter
    from IPython.core.pylabtools import print_figure

    formatter: Any = DisplayFormatter()
    formatter.formatters["image/png"].for_type("matplotlib.figure.Figure", print_figure)
    return formatter.format(thing)
