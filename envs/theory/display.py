"""Results as short tables, in a terminal or a notebook. Only what is shown is rounded."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

_MOST_ROWS = 30


class ShownAsTable:
    """A result whose `repr` is a table, with some single facts under it."""

    def _shown(self) -> tuple[Any, ...]:
        """The title, the table's columns by name, and the facts by name."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, frame, facts = self._parts()
        return "\n".join([title, *([frame.to_string(index=False)] if len(frame) else []), *facts])

    def _repr_html_(self) -> str:
        title, frame, facts = self._parts()
        table = frame.to_html(index=False, border=0) if len(frame) else ""
        return f"<p><b>{escape(title)}</b></p>{table}<p>{'<br>'.join(map(escape, facts))}</p>"

    def _parts(self) -> tuple[str, Any, list[str]]:
        import pandas

        title, columns, facts = self._shown()
        frame = pandas.DataFrame(
            {name: _cells(cells[:_MOST_ROWS]) for name, cells in columns.items()}
        )
        if (rows := max(map(len, columns.values()))) > _MOST_ROWS:
            title += f" (the first {_MOST_ROWS} of {rows:,} rows)"
        return title, frame, [f"{name}: {_text(fact)}" for name, fact in facts.items()]


def one_line(result: Any, *names: str) -> str:
    """The `repr` of a result that comes in a list, where a table for each would be hard to read."""
    parts = [f"{name}={_cells([getattr(result, name)])[0]}" for name in names]
    return f"{type(result).__name__}({', '.join(parts)})"


def columns_of(rows: Sequence[Any], *names: str) -> dict[str, list[Any]]:
    """Some fields of each row."""
    return {name: [getattr(row, name) for row in rows] for name in names}


def fields_of(result: Any, *names: str) -> dict[str, Any]:
    """Some fields of one result."""
    return {name: getattr(result, name) for name in names}


def _cells(column: Sequence[Any]) -> list[str]:
    numbers = [abs(x) for cell in column for x in np.ravel(cell) if isinstance(x, float)]
    return [_text(cell, 1e-12 * max(numbers, default=0)) for cell in column]


def _text(value: Any, rounding_error: float = 0.0) -> str:
    if isinstance(value, tuple | np.ndarray):
        return "(" + ", ".join(_text(part, rounding_error) for part in value) + ")"
    if isinstance(value, float | np.floating):
        return "0" if abs(float(value)) <= rounding_error else f"{value:.4g}"
    return str(value)
