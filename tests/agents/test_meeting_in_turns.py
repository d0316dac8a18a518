"""What the two sides of a meeting in turns make of their results."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from queue import SimpleQueue

import numpy as np
import pytest

from gathershare.agents import Fixed
from gathershare.agents.meeting_in_turns import train_one_side
from gathershare.agents.user_learners import UserFunction
from gathershare.envs import Arena, Preferences, Rules
from gathershare.envs.core.states import states_of

RULES = Rules(noise=1.0, recovery=1.0)  # Nobody is ever hungry.


def meet(learner, partner, checkpoints=4, rules=RULES, **arguments):
    """The learner's generosity and the partner's at each checkpoint, and the run's record."""
    arenas = [Arena(rules, 4000, **arguments) for _ in range(2)]
    inboxes = SimpleQueue(), SimpleQueue()

    def train_side(side, function):
        def swap(value):
            inboxes[1 - side].put(value)
            return inboxes[side].get(timeout=30)

        algorithm = UserFunction(lambda: nullcontext(function), {})
        return train_one_side(algorithm, side == 1, 0, arenas[side], checkpoints, swap)

    with ThreadPoolExecutor(2) as threads:
        found, same = threads.map(train_side, (0, 1), (learner, partner))
    assert np.array_equal(found.tables, same.tables)
    return found.tables[:, 0, states_of(RULES).start, 0].T.tolist(), arenas[0].record()


def keeps(games=50, stops_at=4000, yields=True, paid=None):
    """A loop that always keeps. The generosity that it yields is the part of the budget played."""

    def train(make_env, rounds, seed):
        env = make_env("gymnasium", games=games)
        env.reset()
        while make_env.played < stops_at:
            rewards = env.step(np.ones(games, int))[1]
            if yields and make_env.played % 2000 == 0:
                yield Fixed(make_env.played / rounds)
        if paid is not None:
            paid.update(rewards.tolist())
        return Fixed(0.125)

    return train


def test_a_curve_holds_the_partners_policies_or_else_its_behaviour_of_that_time():
    generosity, record = meet(keeps(), keeps())
    assert generosity == [[0.5, 1, 0.125], [0.5, 1, 0.125]]
    assert record == {"meeting": "turns", "turn_rounds": 100}
    (_, partners), _ = meet(keeps(), keeps(yields=False))
    assert (partners[0], partners[-1]) == (0, 0.125)


def test_each_side_feels_its_own_preferences():
    plain, kind = set(), set()
    meet(keeps(paid=plain), keeps(paid=kind), preferences=[None, Preferences(altruism=1)])
    assert (plain, kind) == ({0.25, 0.75}, {1})


@pytest.mark.parametrize(
    ("partner", "warning"),
    [(keeps(games=1000), "turns of 1,000 rounds"), (keeps(stops_at=2500), "after 2,500 of its")],
)
def test_a_meeting_that_may_be_far_from_one_game_says_so(partner, warning):
    assert warning in meet(keeps(), partner)[1]["meeting_warning"]


def test_turns_in_the_ultimatum_come_with_a_warning():
    _, record = meet(keeps(), keeps(), rules=replace(RULES, sharing="ultimatum"))
    assert record["meeting_warning"].startswith("In the ultimatum")
