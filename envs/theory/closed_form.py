"""What algebra says about games with two health levels. `docs/reference/theory.md` derives it.

No formula here reads the game's tables, and the numerical solver reads nothing here: the tests
hold the two against each other. Throughout, g = γ(1-η), and the responder of an ultimatum accepts.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from gathershare.envs.rules import Rules
from gathershare.envs.theory.phase import Generosity, Phase, bisect
from gathershare.envs.variant import at_least


def applies(rules: Rules) -> bool:
    """Whether the formulas here were derived for this game."""
    return rules.variant is None and rules.health_levels == 2 and not rules.memory


def patience(rules: Rules) -> float:
    """g: the discount, times the probability that noise leaves a player's health alone."""
    return rules.discount * (1 - rules.noise)


def window(abundance: Any, threshold: Any, inequity: Any, players: int = 2, splits: int = 2) -> Any:
    """Whether the equal split feeds the others and no other split does. Takes arrays too."""
    equal = abundance / players
    next_best = equal * (1 - inequity / (splits - 1))
    return at_least(equal, threshold) & np.logical_not(at_least(next_best, threshold))


def in_window(rules: Rules) -> bool:
    """Whether the game lies in the abundance window, where sharing can pay."""
    return bool(
        window(rules.abundance, rules.threshold, rules.inequity, rules.players, rules.splits)
    )


def generous_bound(top_prob: Any, inequity: Any, players: int = 2) -> Any:
    """In the window, all-generous is an equilibrium when g is at least this."""
    temptation = (players - 1) * inequity
    return temptation / (temptation + (1 - top_prob))


def selfish_bound(top_prob: Any, inequity: Any) -> Any:
    """In the window, two selfish players are an equilibrium when g is at most this."""
    return inequity / top_prob


def two_player_phases(rules: Rules, fields: Mapping[str, Any]) -> tuple[Any, Any]:
    """The phase's number, and whether it is contested, over arrays of some fields."""
    game = {**vars(rules), **fields}
    g = game["discount"] * (1 - game["noise"])
    inequity = game["inequity"]
    top = (1 + abs(game["specialization"])) / 2 if rules.weights is None else max(rules.chances)
    inside = window(game["abundance"], game["threshold"], inequity, 2, rules.splits)
    generous = inside & at_least(g, generous_bound(top, inequity))
    exploiting = inside & at_least(g, selfish_bound(top, inequity))
    contested = generous & at_least(selfish_bound(top, inequity), g)
    return np.where(generous, 2, np.where(exploiting, 1, 0)), contested


def mixed_equilibrium(rules: Rules) -> Generosity | None:
    """The unstable equilibrium of two players between the selfish and the generous one."""
    g = patience(rules)
    delta = rules.inequity
    probs = rules.chances
    top = max(probs)
    if (
        not in_window(rules)
        or at_least(generous_bound(top, delta), g)
        or at_least(g, selfish_bound(top, delta))
    ):
        return None
    return tuple(
        (delta - g * own) * (1 - g * other) / (g * own * (delta + g * other))
        for own, other in (probs, probs[::-1])
    )


def values(rules: Rules, generosity: Generosity) -> tuple[float, ...]:
    """Values from the start when each player mixes the equal and the most unequal split."""
    n = rules.players
    g = patience(rules)
    probs = np.array(rules.chances)
    equal = np.array(generosity)[:, None]
    even = np.full((n, n), rules.abundance / n)  # [proposer, player]
    uneven = even * (1 + rules.inequity * (n * np.eye(n) - 1))
    pay = equal * even + (1 - equal) * uneven
    fed = equal * at_least(even, rules.threshold) + (1 - equal) * at_least(uneven, rules.threshold)
    # What a healthy proposer is worth to each player, over a tired one.
    worth = np.linalg.solve(np.eye(n) - g * fed * probs, pay)
    recoveries = rules.discount * rules.noise * rules.recovery / (1 - rules.discount)
    return tuple((probs @ worth * (1 + recoveries)).tolist())


def _most_generous(rules: Rules, g: float) -> Generosity:
    """The largest set of players who are all generous in an equilibrium.

    One player's generosity only raises the others' reason to be generous. So start from
    everybody, and drop whoever would rather be selfish until nobody would.
    """
    probs = np.array(rules.chances)
    delta = rules.inequity
    generous = np.full(rules.players, in_window(rules))
    while True:
        from_generous = probs[generous].sum()
        from_selfish = (probs * (1 - delta) / (1 - g * probs))[~generous].sum()
        future = (from_generous + from_selfish) / (1 - g * from_generous)
        at_stake = g * (future - probs * (1 + g * future))
        staying = generous & at_least(at_stake, (rules.players - 1) * delta)
        if (staying == generous).all():
            return tuple(generous.astype(float).tolist())
        generous = staying


def theory_generosity(rules: Rules) -> Generosity | None:
    """Who is generous in the equilibrium that pays most. `None` where no theory says."""
    if not applies(rules):
        return None
    if rules.players > 2:
        return _most_generous(rules, patience(rules))
    exploiting = (0.0, 1.0) if rules.chances[0] >= rules.chances[1] else (1.0, 0.0)
    return [(0.0, 0.0), exploiting, (1.0, 1.0)][int(two_player_phases(rules, {})[0])]


def contested(rules: Rules) -> bool:
    """Whether all-selfish is an equilibrium although the theory names a better one."""
    theory = theory_generosity(rules)
    if theory is None or not any(theory):
        return False
    g = patience(rules)
    probs = np.array(rules.chances)
    delta = rules.inequity
    if rules.players == 2:
        return bool(at_least(selfish_bound(probs.max(), delta), g))
    from_selfish = probs * (1 - delta) / (1 - g * probs)
    return bool(g * (from_selfish.sum() - from_selfish.min()) <= (rules.players - 1) * delta)


def phase_changes(rules: Rules) -> dict[Phase, float] | None:
    """The discount at which each phase after selfishness begins, where a theory says."""
    if not applies(rules):
        return None
    if not in_window(rules) or rules.noise == 1:
        return {}
    top = max(rules.chances)
    generous = generous_bound(top, rules.inequity, rules.players)
    if rules.players == 2:
        exploiting = selfish_bound(top, rules.inequity)
    else:
        _, exploiting = bisect(lambda g: any(_most_generous(rules, g)), 0.0, generous, 50)
    bounds = {Phase.EXPLOITATION: exploiting} if exploiting < generous * (1 - 1e-9) else {}
    bounds[Phase.GENEROSITY] = generous
    kept = 1 - rules.noise
    return {phase: float(bound / kept) for phase, bound in bounds.items() if bound < kept}


def reciprocity_from(rules: Rules) -> float | None:
    """The least discount at which retaliation can hold generosity from the start: 1 if none can.

    It is derived for the two-player dictator game with two health levels, and else `None`.
    """
    is_derived = (rules.players, rules.health_levels, rules.sharing) == (2, 2, "dictator")
    if not is_derived or rules.variant is not None:
        return None
    takes = rules.inequity * np.arange(rules.splits) / (rules.splits - 1)
    feeding = takes[at_least(rules.abundance / 2 * (1 - takes), rules.threshold)]
    if len(feeding) in (0, rules.splits):  # The split never changes the other's health.
        return 1.0
    temptations = [(rules.inequity, False)]
    if feeding[-1] > 0:
        temptations.append((feeding[-1], True))
    margins = [
        _margin_of_generosity(rules, prob, take, feeds)
        for prob in rules.chances
        for take, feeds in temptations
        if prob > 0
    ]
    roots = np.concatenate([margin.trim(1e-13).roots() for margin in margins])
    for root in np.sort(roots[abs(roots.imag) < 1e-9].real):
        if 0 < root < 1 - 1e-9 and all(margin(root) > -1e-11 for margin in margins):
            return float(root)
    return 1.0


def _margin_of_generosity(rules: Rules, own: float, take: float, feeds: bool) -> Any:
    """A cubic in γ. It is negative where a player who proposes with probability `own` would
    rather always take `take`, and face a selfish partner, than have both stay generous."""
    discount = Polynomial([0, 1])
    other = 1 - own
    delta = rules.inequity
    g, recoveries = discount * (1 - rules.noise), discount * rules.noise * rules.recovery
    as_proposer = (g * other - take * (1 - g)) * (1 - g * other)
    if feeds:
        as_proposer -= g * other * (1 - delta) * (1 - g)
    as_bystander = (g * own + delta * (1 - g)) * (1 - g * own)
    if rules.noise * rules.recovery == 0:
        return as_proposer
    return as_proposer * (1 - discount + recoveries * own) + as_bystander * recoveries * other
