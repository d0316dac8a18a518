"""A game's solution in words, for the terminal and the report alike."""

from collections import Counter

from gathershare.envs.theory import Solution
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.terminal import Table


def equilibria(solution: Solution, digits: int = 6) -> Table:
    """A game's equilibria. Those that differ only where play never comes share a row."""
    rows = Counter(
        (
            (found.phase or "mixed") + (", with rejections" if found.rejects else ""),
            terminal.numbers(found.generosity, digits),
            terminal.numbers(found.values, digits),
        )
        for found in solution.equilibria
    )
    return Table(
        ["equilibrium", "generosity", "values"],
        [
            [kind if alike == 1 else f"{kind} ({alike} alike)", *rest]
            for (kind, *rest), alike in rows.items()
        ],
    )


def completeness(solution: Solution) -> str:
    """Whether the list of equilibria can be relied on."""
    if solution.complete:
        return "The list of pure equilibria is complete."
    return "A search found these, and each is verified. The list may not be complete."
