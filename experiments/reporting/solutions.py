"""A game's solution in words, for the terminal and the report alike."""

from gathershare.envs.theory import Solution
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.terminal import Table


def equilibria(solution: Solution) -> Table:
    """A game's equilibria."""
    rows = [
        [
            (found.phase or "mixed") + ", with rejections" * found.rejects,
            terminal.numbers(found.generosity),
            terminal.numbers(found.values),
        ]
        for found in solution.equilibria
    ]
    return Table(["equilibrium", "generosity", "values"], rows)


def completeness(solution: Solution) -> str:
    """Whether the list of equilibria can be relied on."""
    if solution.complete:
        return "The list of pure equilibria is complete."
    return "A search found these, and each is verified. The list may not be complete."
