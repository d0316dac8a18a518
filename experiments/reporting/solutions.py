"""A game's solution in words, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Iterator, Sequence

from gathershare.envs.rules import Rules
from gathershare.envs.theory import Commitment, Phase, Solution
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.terminal import Table

PHASE_MEANINGS = {
    Phase.SELFISHNESS: "nobody shares equally",
    Phase.EXPLOITATION: "only some players share equally",
    Phase.GENEROSITY: "everybody shares equally",
}


def in_full(rules: Rules, solution: Solution) -> Iterator[str | Table]:
    """All that `gathershare solve` says of the equilibria."""
    if solution.misfit:
        yield (
            "Phase: none of the paper's three, because in the equilibrium with the most food "
            + solution.misfit
        )
    elif solution.phase:
        meaning = PHASE_MEANINGS[solution.phase]
        yield f"Phase: {solution.phase} (in the equilibrium with the most food, {meaning})"
    elif solution.no_pure_equilibrium:
        yield "Phase: none, because every equilibrium of this game needs random play"
    elif rules.variant is not None:
        yield "Phase: not known, because the game is too large to try every policy"
    elif rules.health_levels > 2 or rules.memory:
        yield "Phase: not known, because the theory needs two health levels and no memory"
    else:
        yield "Phase: not known, because there are too many players or splits to try every policy"
    if rules.variant is not None and solution.phase:
        yield f"In that equilibrium: {'; '.join(solution.equilibria[0].play)}."
    if solution.equilibria:
        yield equilibria(solution)
        yield (
            "Generosity is how often a player splits equally, and its value is the discounted sum "
            "of its food. Both are listed by seat."
        )
    yield completeness(solution)
    if solution.phase_changes is not None and not solution.misfit:
        yield _changes(solution.phase_changes)
    if rules.memory:
        yield _reciprocity(solution.reciprocity_from)


def equilibria(solution: Solution, digits: int = 6) -> Table:
    """A game's equilibria. Those that differ only off the path of play share a row."""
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
        start = "The list has every" if solution.equilibria else "The game has no"
        return f"{start} pure equilibrium, that is, one in which nobody plays at random."
    if not solution.equilibria:
        return "The game is too large to try every policy, and a search found no equilibrium."
    return (
        "The game is too large to try every policy, so the list may not be complete. A search "
        "found these equilibria, and each was verified exactly."
    )


def commitments(by_leader: Sequence[Commitment]) -> Iterator[str | Table]:
    """What each player could get by committing to a policy."""
    yield Table(
        ["leader", "its best equilibrium", "its ceiling", "generosity", "values"],
        [
            [
                f"player_{seat}",
                "none found" if found.nash_value is None else f"{found.nash_value:.6g}",
                f"{found.value:.6g}" if found.is_exact else f"at least {found.value:.6g}",
                terminal.numbers(found.generosity, 4),
                terminal.numbers(found.values, 4),
            ]
            for seat, found in enumerate(by_leader)
        ],
    )
    yield (
        "A leader's ceiling is the most that it can get by committing to a policy, to which the "
        "other player best responds. One who fails to best respond can be exploited further."
    )
    if not all(found.is_exact for found in by_leader):
        yield '"At least" marks the best commitment that a search found. A better one may exist.'


def _changes(changes: dict[Phase, float]) -> str:
    starts = {} if 0 in changes.values() else {Phase.SELFISHNESS: 0.0}
    (first, _), *later = (starts | changes).items()
    if not later:
        return f"The phase is {first} at every discount."
    steps = [f"{phase} from discount {discount:.6g}" for phase, discount in later]
    return f"As the discount rises, the phase is {first}, then {', then '.join(steps)}."


def _reciprocity(least: float | None) -> str:
    if least is None:
        return (
            "The discount from which the threat of retaliation keeps players generous is known "
            "only for the plain two-player dictator game with two health levels."
        )
    if least >= 1:
        return "The threat of retaliation cannot keep the players generous at any discount."
    return (
        f"The threat of retaliation can keep the players generous from discount {least:.6g}. Two "
        "grim players, who never share again after one unequal split, are then a Nash equilibrium."
    )
