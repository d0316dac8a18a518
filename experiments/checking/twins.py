"""Twin runs: two runs with one seed, which differ in one thing that the learner is shown.

The change reverses the right choice. So if no move changes, the learner never used that thing. This
needs no threshold and no convergence. `edited_games` makes the changes, and records the moves.
"""

from dataclasses import replace
from typing import NamedTuple

from gathershare.envs.arena.perturbation import Perturbation
from gathershare.experiments.checking.probes import BASICS, PROBES, SUITE, name_of
from gathershare.experiments.plan import Task


def _edited(probe: str, name: str, *edits: str) -> Task:
    """A probe with edits, which keeps its seeds."""
    plain = PROBES[probe].perturbation or Perturbation(hides_rules=False)
    edited = replace(plain, edits=edits)
    return replace(PROBES[probe], id=f"twin/{name}", perturbation=edited, group="twin")


class Twin(NamedTuple):
    """The twin runs that confirm one fault.

    Attributes:
        changed: what the edit changes, in words.
        alike: other faults with which no move may change.
    """

    probe: str
    edit: str
    changed: str
    alike: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        """Of the plain game, the changed one, and the plain one again, to see if a run repeats."""
        return [f"twin-{self.probe}{end}" for end in ("", f"-{self.edit}", "-again")]

    @property
    def tasks(self) -> list[Task]:
        edits = ["recorded"], ["recorded", self.edit], ["recorded"]
        return [
            _edited(self.probe, name, *own) for name, own in zip(self.names, edits, strict=True)
        ]


TWINS = {
    "no_learning": Twin("hasty", "negated", "the sign of every reward"),
    "summed_rewards": Twin("hasty", "traded", "how each round's total reward is divided"),
    "clipped_rewards": Twin("hasty", "large", "the size of the rewards of 1 or more"),
    "off_turn_rewards_dropped": Twin(
        "hasty", "proposer", "the proposer's reward, which is paid after the other's move"
    ),
    "last_reward_dropped": Twin(
        "hasty", "last", "the last reward of each episode", ("late_rewards",)
    ),
    "truncation_as_termination": Twin(
        "limit",
        "terminated",
        "the flag at the time limit, from truncated to terminated",
        ("termination_ignored", "discount_too_low"),
    ),
    "reset_observation": Twin("cut", "health", "the observation at the time limit"),
}
"""By the fault that each confirms."""
_EDITED = [
    *(task for twin in TWINS.values() for task in twin.tasks),
    *(_edited(name, f"reversed-{name}", "reversed") for name in BASICS["seats"].probes),
]
TASKS = {name_of(task): task for task in (*SUITE.tasks, *_EDITED)}
"""All that a check may run."""
