import copy
import pickle

import numpy as np
import pytest

from gathershare.agents import Fixed
from gathershare.envs import Arena, Rules
from gathershare.envs.core.errors import BudgetSpent
from gathershare.envs.views.arena import setup_of
from gathershare.envs.views.wrapper import Wrapper


@pytest.mark.parametrize("sharing", ["dictator", "ultimatum"])
def test_all_environments_and_their_copies_share_one_budget(sharing):
    arena = Arena(Rules(sharing=sharing), 25)
    batch, aec = arena("batched", games=10), arena(horizon="fixed")
    batch.reset()
    for _ in range(2 * batch.steps_per_round):
        batch.step(np.zeros((10, 2), int))
    assert arena.rounds_left == 5
    with pytest.raises(BudgetSpent):
        batch.step(np.zeros((10, 2), int))
    aec = pickle.loads(pickle.dumps(copy.deepcopy(aec)))
    aec.reset()
    for _ in range(10):
        assert not any(aec.truncations.values())
        aec.step(0)
    assert all(aec.truncations.values())
    parallel = arena("parallel")
    parallel.reset()
    with pytest.raises(BudgetSpent, match="budget is 25 rounds"):
        parallel.step({"player_0": 0, "player_1": 0})
    with pytest.raises(ValueError, match="unknown option of make_env 'discount'"):
        arena(discount=0.1)


@pytest.mark.parametrize(("s", "action", "paid"), [(-1, 0, [0.25, 0.75]), (1, 1, [0, 0])])
def test_a_scripted_seat_ignores_the_learner(s, action, paid):
    arena = Arena(Rules(s, sharing="ultimatum"), 99, {1: Fixed(0, accept_unequal=0)})
    single, batch = arena("parallel"), arena("batched", games=2)
    single.reset()
    batch.reset()
    for _ in range(2):
        rewards = single.step({"player_0": action, "player_1": 0})[1]
        many = batch.step(np.array([[action, 0]] * 2))[1]
    assert list(rewards.values()) == paid
    assert many.tolist() == [paid] * 2


def test_a_disguise_changes_rewards_and_actions_but_not_their_meaning():
    wrapper = Wrapper(reward_scale=10, reward_noise=0.5, splits=(2, 0, 1))
    arena = Arena(Rules(1, threshold=0.1, splits=3), 10**6, wrapper=wrapper)
    single = arena("parallel", horizon="fixed", max_cycles=5000)
    batch = arena("batched", games=5000)
    single.reset()
    batch.reset()
    one_by_one = [list(single.step({"player_0": 0})[1].values()) for _ in range(5000)]
    for rewards in (np.array(one_by_one), batch.step(np.zeros((5000, 2), int))[1]):
        assert rewards.mean(axis=0) == pytest.approx([7.5, 2.5], abs=0.15)
        assert rewards.std(axis=0) == pytest.approx([5 / 3**0.5] * 2, rel=0.05)
    table = setup_of(arena).as_played(setup_of(arena).table_of(lambda seen: 0))
    assert table[0, 1].tolist() == [0, 0, 1]


def test_a_disguised_game_shows_its_rules_to_nobody():
    arena, told = Arena(Rules(0.3, 0.2, noise=0.1), 10, wrapper=Wrapper()), []
    for holder in (arena, arena(), arena("parallel"), arena("batched", games=2)):
        with pytest.raises(AttributeError, match="does not show its rules"):
            _ = holder.rules

    def policy(seen):
        return 0

    policy.for_game = lambda rules: told.append(rules) or policy
    setup_of(arena).table_of(policy)
    assert set(told) == {Rules()}
