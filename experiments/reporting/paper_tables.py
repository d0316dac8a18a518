"""Tables for a paper, as LaTeX and as Markdown. Every piece of text is escaped."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gathershare.experiments.reporting.terminal import Best, Table
from gathershare.experiments.storing.files import replacing

_PREAMBLE = r"% Put \usepackage{booktabs,graphicx} in your preamble, and \input this file."
_LETTERS_IN_A_COLUMN = 50
_GREEK = {"α": "alpha", "γ": "gamma", "δ": "delta", "ε": "epsilon", "η": "eta", "ρ": "rho"}
_LATEX = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        **{sign: f"{{{sign}}}" for sign in "[]*"},  # A line break would take these as its own.
        **{letter: f"$\\{name}$" for letter, name in _GREEK.items()},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "×": r"$\times$",
        "±": r"$\pm$",
        "≥": r"$\geq$",
        "†": r"\dag{}",
        "−": "$-$",
        "–": "--",
    }
)


class PaperTable(NamedTuple):
    """A table with its caption, which should explain the bold type and every other mark."""

    table: Table
    caption: str


def _in_latex(text: str) -> str:
    """Text that pdflatex accepts, with a true minus before negative numbers."""
    escaped = re.sub(r"(?<![\w-])-(?=\d)", "$-$", " ".join(text.split()).translate(_LATEX))
    composed = unicodedata.normalize("NFC", escaped)
    # pdflatex stops at a letter that is not in its fonts, so such a one is shown by its number.
    escaped = re.sub(r"[^ -~À-ÏÑ-Ýß-ïñ-ýÿ]", lambda sign: f"(U+{ord(sign[0]):04X})", composed)
    return rf"\textbf{{{escaped}}}" if isinstance(text, Best) else escaped


def latex(table: Table, caption: str) -> str:
    """A floating table. A wide one spans both columns of a paper, and shrinks if it must."""
    columns = zip(table.header, *table.rows, strict=True)
    letters = sum(max(map(len, column)) for column in columns)
    kind = "table*" if letters > _LETTERS_IN_A_COLUMN else "table"
    header, *rows = (
        " & ".join(map(_in_latex, row)) + r" \\" for row in (table.header, *table.rows)
    )
    return "\n".join(
        [
            rf"\begin{{{kind}}}[htbp]\centering",
            rf"\caption{{{_in_latex(caption)}}}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}}",
            rf"\end{{{kind}}}",
        ]
    )


def _in_markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", " ".join(text.split()))
    return f"**{escaped}**" if isinstance(text, Best) else escaped


def markdown(table: Table, caption: str = "") -> str:
    """A table in GitHub's Markdown, above its caption."""
    header, *rows = (
        f"| {' | '.join(map(_in_markdown, row))} |" for row in (table.header, *table.rows)
    )
    lines = [header, "|---" * len(table.header) + "|", *rows]
    return "\n".join([*lines, "", _in_markdown(caption)]).rstrip()


def write(tables: Sequence[PaperTable], folder: Path, name: str = "tables") -> None:
    """Write `tables.tex` and `tables.md`. A table without rows is left out."""
    filled = [one for one in tables if one.table.rows]
    with replacing(folder / f"{name}.tex") as file:
        file.write("\n\n".join([_PREAMBLE, *(latex(*one) for one in filled)]) + "\n")
    with replacing(folder / f"{name}.md") as file:
        file.write("\n\n".join(markdown(*one) for one in filled) + "\n")
