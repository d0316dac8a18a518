"""Two arenas whose learners meet through each other's recent behaviour."""

import math
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import numpy as np
import pytest

from gathershare.envs import Arena, Rules, read_observation
from gathershare.envs.arena.turns import RECENT_MOVES, RecentBehaviour, Turns
from gathershare.envs.core.states import states_of

NEVER_HUNGRY = {"noise": 1.0, "recovery": 1.0}


def side(rules, seats, budget, swap):
    arena = Arena(rules, budget, seed=seats[0])
    arena.take_turns(Turns(states_of(rules), seats, budget, swap))
    return arena


def meet(rules, budget, first, second):
    """What each of two functions of an arena returns, when they take turns in two threads."""
    boxes = SimpleQueue(), SimpleQueue()

    def play(seat, function):
        def swap(report):
            boxes[1 - seat].put(report)
            return boxes[seat].get(timeout=30)

        seats = [0] if seat == 0 else list(range(1, rules.players))
        arena = side(rules, seats, budget, swap)
        found = function(arena)
        arena.turns.finish()
        return found

    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(play, (0, 1), (first, second)))


def always(action, api):
    """Plays one action in any view, and returns the table of its partner at the end."""

    def play(arena):
        many = {"games": 20} if api in ("batched", "vector") else {}
        env = arena(api.replace("vector", "gymnasium"), horizon="fixed", **many)
        env.reset(seed=0)
        while arena.rounds_left:
            if api == "batched":
                env.step(np.full((20, arena.players), action))
            elif api == "vector":
                env.step(np.full(20, action))
            elif api == "gymnasium":
                if any(env.step(action)[2:4]):
                    env.reset()
            elif not env.agents:
                env.reset()
            elif api == "parallel":
                env.step(dict.fromkeys(env.agents, action))
            else:
                env.step(None if any(env.last()[2:4]) else action)
        return arena.script

    return play


@pytest.mark.parametrize("api", ["aec", "parallel", "gymnasium", "batched", "vector"])
def test_each_side_meets_the_others_offers_and_answers_in_every_view(api):
    rules = Rules(sharing="ultimatum", splits=3, **NEVER_HUNGRY)
    of_second, of_first = meet(rules, 1000, always(2, api), always(1, "gymnasium"))
    states = states_of(rules)
    own, others = states.start  # The states in which seat 0 and seat 1 propose.
    assert of_first[0, own].tolist() == of_first[1 + 1, others].tolist() == [0, 0, 1]
    assert of_second[0, others].tolist() == of_second[1 + 2, own].tolist() == [0, 1, 0]


def test_a_partner_plays_all_the_other_seats():
    rules = Rules(players=3, **NEVER_HUNGRY)
    of_partner, _ = meet(rules, 400, always(0, "gymnasium"), always(1, "parallel"))
    assert of_partner[0, states_of(rules).start[1:]].tolist() == [[0, 1], [0, 1]]


def test_a_change_of_behaviour_arrives_within_two_turns_however_slow_either_side_is():
    rules = Rules(inequity=1.0, **NEVER_HUNGRY)

    def changes_at_500(pause):
        def play(arena):
            env = arena("gymnasium", horizon="fixed", max_cycles=10**6)
            seen, _ = env.reset(seed=0)
            gifts = []
            for played in range(1000):
                time.sleep(pause if played % 100 == 0 else 0)
                is_given = read_observation(rules, seen).proposer != env.seat
                seen, reward, *_ = env.step(int(played >= 500))
                if is_given:
                    gifts.append((played, reward > 0))
            return gifts

        return play

    found = meet(rules, 1000, changes_at_500(0.002), changes_at_500(0))
    assert found == meet(rules, 1000, changes_at_500(0), changes_at_500(0.002))
    for gifts in found:
        assert all(shares for played, shares in gifts if 100 < played < 600)
        assert np.mean([shares for played, shares in gifts if played > 700]) < 0.05


def test_frequencies_forget_by_the_visits_to_their_own_observation():
    recent = RecentBehaviour(rows=3, actions=2)
    recent.add(np.repeat([0, 2 * 2], 1000))
    rows, frequencies = recent.add(np.full(RECENT_MOVES, 2 * 2 + 1))
    assert rows.tolist() == [2]
    assert frequencies[0] == pytest.approx([1 / math.e, 1 - 1 / math.e])
    assert recent.add(np.array([1]))[1][0, 0] > 0.95


def test_games_that_only_wait_for_their_restart_are_not_counted():
    reports = []
    arena = side(Rules(discount=0.0), [0], 1000, lambda report: reports.append(report) or report)
    env = arena("gymnasium", games=100, autoreset_mode="NextStep")
    env.reset(seed=0)
    for action in (0, 1, 0, 1):  # Every second step is a restart, and its actions are ignored.
        env.step(np.full(100, action))
    assert [report.played for report in reports] == [100, 200]
    assert all((report.frequencies == [1, 0]).all() for report in reports)


def test_what_would_freeze_the_partner_is_refused():
    arena = side(Rules(), [0], 100, swap=None)
    with pytest.raises(ValueError, match="cannot play inside compiled JAX code"):
        arena("jax")
    with pytest.raises(ValueError, match="not those in compiled code"):
        arena.declare(10)
    env = pickle.loads(pickle.dumps(arena("gymnasium")))
    env.reset()  # In this process, a copy plays on.
    arena.ledger.copy = (1,)  # As in a process of AsyncVectorEnv.
    with pytest.raises(ValueError, match="cannot follow its environment into another process"):
        env.step(0)
