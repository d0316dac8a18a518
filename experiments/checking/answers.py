"""The exact answer to a probe, and how near a run came to it."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import uniform_table
from gathershare.envs.theory.responses import action_values, best_response
from gathershare.envs.theory.values import state_values
from gathershare.experiments.judging.scoring import with_partner
from gathershare.experiments.plan import Task


@cache
def exact_values(task: Task) -> dict[int, tuple[float, float]]:
    """For each seat that learns, what sharing and keeping more are worth, if the best play follows.

    They are in the units of the rewards that the learner is shown, but for their sign.
    """
    shown = task.perturbation
    states = states_of(task.rules, shown.preferences if shown else ())
    seats = [task.partner.learners_seat] if task.partner else [0, 1]
    table = with_partner(task, uniform_table(states))
    for seat in (*seats, *seats):  # Where both learn, two turns each reach the equilibrium.
        table = best_response(states, table, seat).table
    worth = action_values(states, table, state_values(states, table))[0]
    worth *= abs(shown.reward_scale) if shown else 1
    return {seat: tuple(worth[states.start[seat]].tolist()) for seat in seats}


def right_sharing(task: Task) -> dict[int, bool]:
    """For each seat that learns, whether it should share."""
    return {seat: share > keep for seat, (share, keep) in exact_values(task).items()}


def sharing_in(record: Mapping[str, Any]) -> list[float]:
    """Each seat's chance of sharing: that of its policy, unless the probe judges its late moves."""
    return list(record.get("late_sharing", record["generosity"]))


def chance_of_right(task: Task, record: Mapping[str, Any]) -> float:
    """A run's chance of the right choice. If both seats learn, that of the worse one."""
    sharing = sharing_in(record)
    seats = right_sharing(task).items()
    return min(sharing[seat] if shares else 1 - sharing[seat] for seat, shares in seats)
