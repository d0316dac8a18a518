"""The probes of `check`: small games against a fixed partner, each with one right choice.

The learner has one decision in a probe: how to split, when it has gathered food. If a selfish split
leaves the partner hungry, sharing is right once the discount is above δ / ((δ + q)(1 - η)), where δ
is the inequity, q the partner's chance of proposing and η the noise that revives it.

A change to a probe is a new `VERSION`, and needs `measurements/planted_faults.py` run again.
"""

from dataclasses import replace
from typing import Any

from gathershare.agents import Fixed
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.rules import Rules
from gathershare.experiments.plan import Partner, Suite, Task

VERSION = 1
ROUNDS = 10_000
SEEDS = 3

TWINS = "probe/pay-a", "probe/pay-b"
"""One game with the two actions exchanged. Their runs have the same seeds."""
LADDER_DISCOUNT = 0.5
LADDER = {f"probe/gamma-{gamma}": gamma for gamma in (0.15, 0.3, 0.4, 0.6, 0.75, 0.9)}
"""The probes that measure the discount. In each, a learner shares if its discount is above this."""
SCRIPTS = {repr(script): script for script in (Fixed(1.0), Fixed(0.0))}
"""The partners by name, which is all that a run folder keeps of them."""
_EXCHANGED = {
    "pay-b",
    "team-seat-1",
    "hasty-no-end",
    "brief",
    "end",
    "limit-seat-1",
    "cut-seat-1",
    "gamma-0.3",
    "gamma-0.75",
}
"""Here action 0 is the selfish split, so a habit of taking action 0 is not taken for a fault."""


def _probe(
    name: str,
    about: str,
    inequity: float,
    discount: float,
    *,
    seat: int = 0,
    partner_shares: bool = True,
    perturbation: Perturbation | None = None,
    **fields: Any,
) -> Task:
    script = Fixed(float(partner_shares))
    if name in _EXCHANGED:
        perturbation = replace(perturbation or Perturbation(), splits=(1, 0))
    return Task(
        Rules(inequity=inequity, discount=discount, **fields),
        f"probe/{name}",
        Partner(repr(script), script, seat),
        perturbation and replace(perturbation, hides_rules=False),
        goal="response",
        level=about,
        group="probe",
        seed_name="probe/pay-" if f"probe/{name}" in TWINS else f"probe/{name}",
    )


def _rung(gamma: float) -> Task:
    """The game in which sharing is right exactly when the discount is above `gamma`."""
    odds = gamma / (1 - gamma)
    partners_chance = min(0.75, 1 / odds)
    return _probe(
        f"gamma-{gamma}",
        f"the discount is {LADDER_DISCOUNT}, and sharing pays only above {gamma}",
        round(partners_chance * odds, 6),
        LADDER_DISCOUNT,
        specialization=round(1 - 2 * partners_chance, 6),
    )


_ALL_FED: dict[str, Any] = {"threshold": 0.05}
_DOUBLE_FOOD: dict[str, Any] = {"abundance": 2.0, "threshold": 1.0}
_REVIVED: dict[str, Any] = {"noise": 0.1, "recovery": 1.0}
_CUT_SHORT: dict[str, Any] = {
    "noise": 0.1,
    "recovery": 0.3,
    "perturbation": Perturbation(max_cycles=2),
}
_RARELY_PROPOSES: dict[str, Any] = {"specialization": -0.4}

PROBES = (
    # Keeping more is right. These ask whether the learner is paid its own reward, in full.
    _probe("pay-a", "nobody goes hungry, so keeping more costs nothing", 0.8, 0.3, **_ALL_FED),
    _probe("pay-b", "nobody goes hungry, and the two actions are exchanged", 0.8, 0.3, **_ALL_FED),
    _probe(
        "seat-1", "nobody goes hungry, and the learner has seat 1", 0.8, 0.3, seat=1, **_ALL_FED
    ),
    _probe("team", "an equal split is too small to feed anybody", 0.8, 0.5, threshold=0.6),
    _probe(
        "team-seat-1",
        "an equal split feeds nobody, and the learner has seat 1",
        0.8,
        0.5,
        seat=1,
        threshold=0.6,
    ),
    _probe(
        "hasty",
        "the discount is only 0.35, and keeping more pays 2 in place of 1",
        1.0,
        0.35,
        **_RARELY_PROPOSES,
        **_DOUBLE_FOOD,
    ),
    _probe(
        "hasty-no-end",
        "the discount is only 0.35, and hunger never ends the game",
        0.9,
        0.35,
        **_REVIVED,
    ),
    _probe(
        "brief",
        "hunger soon passes, and keeping more pays 2 in place of 1",
        1.0,
        0.5,
        noise=0.5,
        recovery=1.0,
        **_RARELY_PROPOSES,
        **_DOUBLE_FOOD,
    ),
    # The sign of a noisy reward is larger on average where the reward is, so clipping passes here.
    _probe(
        "noisy",
        "the discount is only 0.35, and rewards are noisy",
        1.0,
        0.35,
        perturbation=Perturbation(reward_noise=0.9),
        specialization=-0.2,
    ),
    _probe(
        "stingy",
        "the partner never shares, so feeding it earns little",
        0.9,
        0.5,
        partner_shares=False,
        noise=0.2,
        recovery=1.0,
        **_RARELY_PROPOSES,
    ),
    # Sharing is right. These ask whether it values the future, across every kind of ending.
    _probe("patient", "keeping a little more can end the game", 0.2, 0.8),
    _probe(
        "end",
        "keeping a little more can end the game, and rewards are doubled",
        0.2,
        0.7,
        **_DOUBLE_FOOD,
    ),
    _probe(
        "no-end",
        "keeping a little more leaves the partner hungry for a while",
        0.2,
        0.8,
        specialization=-0.3,
        **_REVIVED,
    ),
    _probe(
        "twice",
        "sharing pays at the discount of 0.7, but not at 0.7 × 0.7",
        1.0,
        0.7,
        specialization=-0.4,
    ),
    _probe("far", "sharing pays only over many rounds", 1.0, 0.9, specialization=0.1),
    _probe(
        "limit",
        "sharing pays off later, but the time limit is one round",
        0.2,
        0.8,
        perturbation=Perturbation(max_cycles=1),
    ),
    _probe(
        "limit-seat-1",
        "the time limit is one round, and the learner has seat 1",
        0.14,
        0.7,
        seat=1,
        perturbation=Perturbation(max_cycles=1),
    ),
    # A limit of one round would leave the hungry states unvisited, and their values unknown. The
    # inequity is low, so that a critic which has only begun to learn those values passes too.
    _probe(
        "cut",
        "hunger lasts long, but the time limit is two rounds",
        0.42,
        0.7,
        **_RARELY_PROPOSES,
        **_CUT_SHORT,
    ),
    _probe(
        "cut-seat-1",
        "the time limit is two rounds, and the learner has seat 1",
        0.42,
        0.7,
        seat=1,
        specialization=0.4,
        **_CUT_SHORT,
    ),
    *map(_rung, LADDER.values()),
)

SUITE = Suite("probes", VERSION, {"probe": "the faults that check names"}, PROBES, (ROUNDS,), SEEDS)
