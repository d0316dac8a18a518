"""The probes of `check`: small games with one right choice, most of them against a fixed partner.

The learner has one decision in a probe: how to split, when it has gathered food. If a selfish split
leaves the partner hungry, sharing is right once the discount is above δ / ((δ + q)(1 - η)), where δ
is the inequity, q the partner's chance of proposing and η the noise that revives it.

A change to a probe is a new `VERSION`, and needs `docs/measurements/planted_faults.py` run again.
"""

from dataclasses import replace
from typing import Any, NamedTuple

from gathershare.agents import Fixed
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.rules import Rules
from gathershare.experiments.plan import Partner, Plan, Suite, Task

VERSION = 2
ROUNDS = 10_000
SEEDS = 3
LONG, LONGEST = 4, 16
"""How many times the usual rounds a learner gets before a failure is held against it."""
LONG_SEEDS = 2

LADDER_DISCOUNT = 0.5
LADDER = {f"gamma-{gamma}": gamma for gamma in (0.15, 0.3, 0.4, 0.6, 0.75, 0.9)}
"""The probes that measure the discount. In each, a learner shares if its discount is above this."""
SCRIPTS = {repr(script): script for script in (Fixed(1.0), Fixed(0.0))}
"""The partners by name, which is all that a run folder keeps of them."""
_EXCHANGED = {
    "pay-b",
    "cue-b",
    "next",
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
        seed_name=_seed_name(name),
    )


def _seed_name(name: str) -> str:
    """Probes that differ only in a final -a or -b have the same seeds, so luck cannot pass both."""
    return f"probe/{name[:-1] if name.endswith(('-a', '-b')) else name}"


def _both_learn(name: str, about: str, rules: Rules, **perturbation: Any) -> Task:
    shown = Perturbation(hides_rules=False, **perturbation) if perturbation else None
    return Task(
        rules,
        f"probe/{name}",
        None,
        shown,
        "nash",
        about,
        group="probe",
        seed_name=_seed_name(name),
    )


def _seats(name: str, altruist: int) -> Task:
    """The rewards are halved, so that a learner which clips them at 1 is not misled."""
    return _both_learn(
        name,
        f"both seats learn, and seat {altruist} alone is rewarded for the other's food",
        Rules(inequity=0.8, discount=0.3, **_NEVER_HUNGRY),
        altruism=(0.0, 2.0) if altruist else (2.0, 0.0),
        reward_scale=0.5,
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
_NEVER_HUNGRY: dict[str, Any] = {"noise": 1.0, "recovery": 1.0}
_CUED: dict[str, Any] = {"perturbation": Perturbation(edits=("cue",)), **_NEVER_HUNGRY}
_DOUBLE_FOOD: dict[str, Any] = {"abundance": 2.0, "threshold": 1.0}
_REVIVED: dict[str, Any] = {"noise": 0.1, "recovery": 1.0}
_LONG_HUNGER: dict[str, Any] = {"noise": 0.1, "recovery": 0.3}
_CUT_SHORT: dict[str, Any] = {"perturbation": Perturbation(max_cycles=2), **_LONG_HUNGER}
_RARELY_PROPOSES: dict[str, Any] = {"specialization": -0.4}

_OF_VERSION_1 = (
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


def _restarting(name: str, where: str, *edits: str) -> Task:
    """Where the next episode starts matters only to a learner that values it by mistake."""
    return _probe(
        name,
        f"the time limit is one round, and each episode starts {where}",
        0.5,
        0.8,
        perturbation=Perturbation(max_cycles=1, edits=("carried", *edits)),
        **_RARELY_PROPOSES,
        **_LONG_HUNGER,
    )


_CUE = "a cue in the observation says which action keeps more"
_SINCE_VERSION_2 = (
    _probe("cue-a", _CUE, 0.8, 0.3, **_CUED),
    _probe("cue-b", f"{_CUE}, and the two actions are exchanged", 0.8, 0.3, **_CUED),
    _seats("seats-a", 0),
    _seats("seats-b", 1),
    _probe(
        "next",
        "sharing pays only because the next observation is better",
        0.42,
        0.8,
        **_RARELY_PROPOSES,
        **_LONG_HUNGER,
    ),
    _probe(
        "twice-no-end",
        "sharing pays at the discount of 0.7 but not at 0.7 × 0.7, and hunger never ends the game",
        0.8,
        0.7,
        **_RARELY_PROPOSES,
        **_LONG_HUNGER,
    ),
    _restarting("restart", "with the opposite health to the last one's", "flipped"),
    _restarting("carried", "where the last one stopped"),
)


def name_of(task: Task) -> str:
    """Its id, without the group."""
    return task.id.partition("/")[2]


def version_of(plan: Plan) -> int:
    """The version of the probes in a stored check."""
    return int(plan.config.get("probes_version", 1))


PROBES = {name_of(task): task for task in (*_OF_VERSION_1, *_SINCE_VERSION_2)}
PREDICTABLE = tuple(map(name_of, _OF_VERSION_1))
"""The probes in which `experience` can predict what a fault does."""
_SELF_PLAY = _both_learn("self-play", "both seats learn the paper's game", Rules(discount=0.8))
SUITE = Suite(
    "probes",
    VERSION,
    {"probe": "the faults that check names"},
    (*PROBES.values(), _SELF_PLAY),
    (ROUNDS,),
    SEEDS,
)


class Test(NamedTuple):
    """A row of the check's table: what a right learner does, and the probes that show it.

    Attributes:
        causes: where to look if it fails and no fault can be named.
    """

    claim: str
    probes: tuple[str, ...]
    causes: str = ""


BASICS = {
    "rewards": Test("follows its rewards", ("pay-a", "pay-b")),
    "observation": Test("acts on what it sees", ("cue-a", "cue-b")),
    "seats": Test("keeps its seats apart", ("seats-a", "seats-b")),
    "next_value": Test("values the next observation", ("next", "no-end")),
}
"""Each takes those before it for granted. One seed must pass both probes."""
DETAILS = {
    "own_reward": Test(
        "learns from its own rewards, in full",
        ("seat-1", "hasty"),
        "rewards that are clipped, lost, summed or given to the wrong step or player; a high gamma",
    ),
    "termination": Test(
        "stops at the end of the game",
        ("patient", "end"),
        "a done flag that is ignored or off by one step; returns that run on into the next "
        "episode; rewards from which a constant is subtracted",
    ),
    "discount": Test(
        "uses the discount that it is given",
        ("hasty-no-end", "twice", "gamma-0.3", "gamma-0.4", "gamma-0.6"),
        "a gamma other than `env.learner_discount`; a done flag that is set too often; a critic "
        "that learns too slowly",
    ),
    "time_limit": Test(
        "looks beyond a time limit",
        ("limit", "cut", "restart"),
        "`done = terminated or truncated`; a value taken from the next episode's first "
        "observation; the filler step of a next-step autoreset; a critic that does not learn",
    ),
}
TESTS = BASICS | DETAILS
