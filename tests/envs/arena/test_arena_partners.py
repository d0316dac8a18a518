"""Partners who learn, and felt rewards, in every view of an arena."""

import numpy as np
import pytest

from gathershare.agents import Fixed, QAgent
from gathershare.envs import Arena, Preferences, Rules, read_observation
from gathershare.envs.theory import evaluate
from gathershare.envs.theory.policies import seated

VIEWS = ["aec", "parallel", "batched", "gymnasium", "SameStep", "NextStep"]


def play(arena, view, action, **options):
    """Spend the budget, playing one action in seat 0. Returns that seat's rewards."""
    rewards = []
    if view == "aec":
        env = arena(view, **options)
        while arena.rounds_left:
            env.reset()
            for name in env.agent_iter():
                _, reward, terminated, truncated, _ = env.last()
                rewards += [reward] * (name == "player_0")
                env.step(None if terminated or truncated else action)
    elif view == "parallel":
        env = arena(view, **options)
        while arena.rounds_left:
            env.reset()
            while env.agents:
                rewards.append(env.step(dict.fromkeys(env.agents, action))[1]["player_0"])
    elif view == "batched":
        env = arena(view, games=4, **options)
        env.reset()
        for _ in range(arena.rounds_left // 4 * env.steps_per_round):
            rewards += env.step(np.full((4, arena.players), action))[1][:, 0].tolist()
    elif view == "gymnasium":
        env = arena(view, partner=lambda seen: action, **options)
        ended = True
        while arena.rounds_left:
            if ended:
                env.reset()
            _, reward, terminated, truncated, _ = env.step(action)
            rewards.append(reward)
            ended = terminated or truncated
    else:
        env = arena("gymnasium", games=4, autoreset_mode=view, partner=Fixed(1 - action), **options)
        env.reset()
        while arena.rounds_left >= 4:
            rewards += env.step(np.full(4, action))[1].tolist()
    return rewards


class Recorder:
    """An agent that plays at random, and keeps all that it is told."""

    def __init__(self):
        self.rng, self.moves, self.transitions = np.random.default_rng(0), 0, []

    def act(self, observation):
        self.moves += 1
        return int(self.rng.integers(2))

    def learn(self, transition):
        self.transitions.append(transition)

    def policy(self, observation):
        return 1


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("horizon", ["random", "fixed"])
@pytest.mark.parametrize("sharing", ["dictator", "ultimatum"])
def test_a_learning_partner_is_told_each_round_as_it_was_played(view, horizon, sharing):
    rules = Rules(discount=0.7, threshold=0.1, sharing=sharing, noise=1, recovery=1)
    arena, agent = Arena(rules, 200, preferences=[None, Preferences(envy=2)]), Recorder()
    arena.seat({1: agent})
    limit = {"max_cycles": 3} if horizon == "fixed" else {}
    food = play(arena, view, 0, horizon=horizon, **limit)

    # A responder learns from a round when it sees the next offer, which may be still to come.
    assert arena.played - 4 * (sharing == "ultimatum") <= len(agent.transitions) <= arena.played
    if sharing == "dictator":
        assert arena.played <= agent.moves <= arena.played + 4
        assert sum(food) + sum(step.reward for step in agent.transitions) == arena.played
    assert not any(step.terminated for step in agent.transitions)
    assert np.mean([step.truncated for step in agent.transitions]) == pytest.approx(0.3, abs=0.1)
    last = {}
    for step in agent.transitions:
        seen = read_observation(rules, step.observation)
        if seen.proposer == 1:
            assert step.reward == [0.5, 0.75][step.action]
        else:
            assert step.reward == (0 if sharing == "ultimatum" and step.action else 0.5)
        if before := last.get(step.episode):
            assert (before.next_observation, before.truncated) == (step.observation, False)
        last[step.episode] = step


@pytest.mark.parametrize("view", VIEWS)
def test_every_seat_is_shown_what_it_feels(view):
    rules = Rules(-1, threshold=0.1)
    arena, agent = Arena(rules, 8, preferences=[{"envy": 2}, {"guilt": 1}]), Recorder()
    agent.act = lambda observation: 1
    arena.seat({1: agent})
    assert set(play(arena, view, 0)) - {0} == {0.25 - 2 * 0.5}
    assert {step.reward for step in agent.transitions} == {0.75 - 0.5}


@pytest.mark.parametrize(("discount", "generosity"), [(0.3, 0), (0.8, 1)])
@pytest.mark.parametrize("options", [{}, {"horizon": "fixed", "max_cycles": 2}])
def test_a_learning_partner_discounts_by_the_round_on_either_horizon(discount, generosity, options):
    rules = Rules(discount=discount)
    arena = Arena(rules, 6000)
    arena.seat({1: QAgent(2, discount, 6000, np.random.default_rng(0))})
    play(arena, "batched", 0, **options)
    table = arena.table_of([Fixed(1)])
    assert evaluate(rules, seated(rules, table)).generosity == (1, generosity)


def test_a_learning_partner_takes_its_seat_and_refuses_jax():
    arena = Arena(Rules(players=3), 9, {0: Fixed(1)})
    arena.seat({2: Recorder()})
    assert arena.seats == (1,)
    with pytest.raises(ValueError, match="partner who learns cannot play inside"):
        arena("jax")
