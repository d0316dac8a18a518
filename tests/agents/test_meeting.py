"""Learners who meet: the kernel against the plain agents, partners in each view, users' classes."""

from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from games import CATALOGUE, EXPLOITED, GENEROUS

from gathershare.agents import Fixed, QAgent
from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.meeting import how_they_meet, require_can_meet, train_with_partner
from gathershare.agents.tabular import compiled, kernel
from gathershare.agents.tabular.algorithm import TabularAgent
from gathershare.agents.tabular.align import Align
from gathershare.agents.tabular.q_learning import Hysteretic, QLearning
from gathershare.agents.tabular.wolf_phc import WolfPhc
from gathershare.agents.user_learners import UserAgent, UserFunction, require_agent_class
from gathershare.envs import Preferences, Rules
from gathershare.envs.arena.arena import Arena
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.verdict import judge


def user_agent(cls, **settings):
    return UserAgent(lambda: nullcontext(cls), settings)


def user_function(train):
    return UserFunction(lambda: nullcontext(train), {})


class Replay:
    """Stands in for a generator, and hands out the given draws."""

    def __init__(self, draws=()):
        self.draws = list(draws)

    def random(self):
        self.last = self.draws.pop(0)
        return self.last

    def integers(self, count):
        return int(self.last * 2**32) % count


class ActsFirst:
    """Makes an agent choose its next action before it learns, as the kernel does."""

    sees_others_rewards = True

    def __init__(self, agent):
        self.agent, self.transition = agent, None

    def learn(self, transition):
        self.transition = transition

    def act(self, observation):
        action = self.agent.act(observation)
        if self.transition is not None:
            self.agent.learn(self.transition)
        return action


def agents_on_the_kernels_draws(by_seat, arena, seed):
    """The plain agents play the real environment, so the two games are compared too."""
    rules, rounds, n = arena.rules, arena.budget, len(by_seat)
    shape, _ = compiled.game_tables(arena)
    rng = np.random.Generator(np.random.SFC64(seed))
    chance = Replay([rng.random()])
    words = rng.bit_generator.random_raw(rounds * shape.width // 2)
    draws = words.view(np.uint32).reshape(rounds, -1) / 2**32
    agents = [
        TabularAgent(each, rules, k, rounds, Replay(draws[:, k])) for k, each in enumerate(by_seat)
    ]
    arena.seat(dict(enumerate(map(ActsFirst, agents))))
    env = arena("parallel", horizon="fixed", max_cycles=10**6, observation="index")
    env.reset(seed=0)
    env._game.draw = chance.random
    for row in draws:
        if not env.agents or not arena.played:
            env.reset()
        noise = np.resize(row[n + 2 : n + 2 + shape.noisy_healths], n) if rules.noise else []
        chance.draws = [*noise, row[n], row[n + 1]]
        for _ in range(env.steps_per_round):
            env.step(dict.fromkeys(env.agents, 0))
    return agents


def assert_same_updates(by_seat, rules, preferences=()):
    def arena():
        return Arena(rules, 1500, preferences=preferences)

    *_, learned = kernel.train(by_seat, arena(), 7, 3)
    for seat, agent in enumerate(agents_on_the_kernels_draws(by_seat, arena(), 7)):
        is_q = isinstance(by_seat[seat], QLearning)
        compiled_rows = learned.q if is_q else learned.policy
        seen = range(seat, len(compiled_rows), rules.players)
        rows = np.array([agent.learned.q[each] if is_q else agent.policy(each) for each in seen])
        assert len(np.unique(rows)) > 3
        assert rows == pytest.approx(compiled_rows[seen], rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)
def test_the_kernel_and_the_q_agents_make_the_same_updates(rules):
    learners = [QLearning(), Hysteretic(initial_value=0.5), QLearning(in_turns=0.5, turns=2)]
    assert_same_updates([learners[seat % 3] for seat in range(rules.players)], rules)


@pytest.mark.parametrize(
    ("name", "by_seat"),
    [
        ("default", [WolfPhc(), WolfPhc(losing_factor=2)]),
        ("memory", [Align(), Align(alignment=0)]),
        ("default", [Align(), QLearning()]),
        ("memory ultimatum", [WolfPhc(), Align(alignment=2)]),
        ("memory ultimatum", [QLearning(), WolfPhc()]),
        ("three", [WolfPhc(), Align(), QLearning()]),
    ],
)
def test_they_do_so_with_any_algorithm_and_preferences_in_each_seat(name, by_seat):
    preferences = Preferences(altruism=0.3), Preferences(envy=1.5), Preferences(guilt=0.4)
    assert_same_updates(by_seat, CATALOGUE[name], preferences[: len(by_seat)])


@pytest.mark.parametrize(
    ("algo", "released"),
    [("wolf", 0.7740874323026132), ("align", 0.699717584268714)],
)
def test_an_agent_learns_what_it_did_in_the_releases(algo, released):
    rules = Rules(0.3, splits=3, noise=0.3, memory=1)
    found = train_with_partner(user_agent(QAgent), LEARNERS[algo](), 0, Arena(rules, 1000), 0, 1)
    assert judge(states_of(rules), found.tables[-1]).nash_conv == pytest.approx(released, rel=1e-9)


@pytest.mark.parametrize("algo", ["q", "wolf", "align"])
def test_meeting_a_copy_of_oneself_is_self_play(algo):
    learner, rules = LEARNERS[algo](), CATALOGUE["memory"]
    met = train_with_partner(learner, learner, 1, Arena(rules, 5000), 3, 4)
    (alone,) = learner.learn_together([Arena(rules, 5000)], [3], 4)
    assert met.rounds == alone.rounds == [0, 1250, 2500, 3750, 5000]
    assert np.array_equal(met.tables, alone.tables)


@pytest.mark.parametrize("seat", [0, 1])
def test_each_algorithm_sits_in_its_own_seat(seat):
    rules = Rules()
    found = train_with_partner(QLearning(), Align(), seat, Arena(rules, 100), 0, 1)
    generosity = found.tables[-1][0, states_of(rules).start, 0]
    assert generosity[seat] in (0, 1)
    assert 0.4 < generosity[1 - seat] < 0.6


def always(action, api, horizon):
    """A user's function that plays one action through one view."""

    def train(make_env, rounds, seed):
        if api == "batched":
            env = make_env(api, games=20, horizon=horizon)
            env.reset(seed)
            for _ in range(rounds // 20 * env.steps_per_round):
                env.step(np.full((20, 2), action))
        elif api == "gymnasium":
            env = make_env(api, horizon=horizon)
            while make_env.rounds_left:
                env.reset()
                while not any(env.step(action)[2:4]):
                    pass
        else:
            env = make_env(api, horizon=horizon)
            while make_env.rounds_left:
                env.reset()
                for _ in env.agent_iter():
                    env.step(None if any(env.last()[2:4]) else action)
        return lambda observation: action

    return user_function(train)


@pytest.mark.parametrize(
    ("partner", "api", "horizon", "sharing"),
    [
        ("q", "aec", "random", "ultimatum"),
        ("hysteretic", "batched", "fixed", "ultimatum"),
        ("wolf", "gymnasium", "random", "dictator"),
        ("align", "batched", "random", "dictator"),
    ],
)
def test_a_partner_learns_its_best_response_in_each_view(partner, api, horizon, sharing):
    learner = Align(alignment=0, policy_step=0.03) if partner == "align" else LEARNERS[partner]()
    for inequity, best in ((0.2, 1), (1, 0)):
        rules = Rules(inequity=inequity, discount=0.55, sharing=sharing)
        found = train_with_partner(always(0, api, horizon), learner, 0, Arena(rules, 6000), 0, 1)
        generosity = judge(states_of(rules), found.tables[-1]).generosity
        assert generosity == pytest.approx((1, best), abs=0.25)


def test_a_built_in_learner_that_plays_the_views_has_a_partner_with_a_curve():
    rules = Rules(discount=0.1)
    found = train_with_partner(LEARNERS["optimist"](), WolfPhc(), 1, Arena(rules, 8000), 0, 4)
    partners_generosity = found.tables[:, 0, states_of(rules).start[0], 0]
    assert found.rounds == [0, 2000, 4000, 6000, 8000]
    assert partners_generosity[[0, -1]] == pytest.approx([0.5, 0], abs=0.05)


def test_a_users_class_plays_every_seat_or_meets_a_built_in():
    own = user_agent(QAgent, step_size_decay=0.1)
    arena = Arena(EXPLOITED, 20_000)
    assert judge(states_of(EXPLOITED), own.train(arena, 0)).matches_theory
    assert arena.played == 20_000
    rules = replace(GENEROUS, inequity=0.2)
    for pair in (own, QLearning()), (QLearning(), own):
        found = train_with_partner(*pair, 0, Arena(rules, 8000), 0, 2)
        assert found.rounds == [0, 4000, 8000]
        assert judge(states_of(rules), found.tables[-1]).matches_theory


def recorded(rules, rounds=500, **attributes):
    """The transitions of an agent that plays at random in seat 0, against a random partner."""
    transitions = []

    class Recorder:
        def __init__(self, actions, discount, rounds, rng):
            self.rng = rng

        def act(self, observation):
            return self.rng.integers(2)

        def learn(self, transition):
            transitions.append(transition)

        def policy(self, observation):
            return 0

    cls = type("Recorder", (Recorder,), attributes)
    user_agent(cls).train(Arena(rules, rounds, {1: Fixed(0.5, 0.5)}), 0)
    return transitions


def test_transitions_chain_from_one_move_to_the_next():
    transitions = recorded(Rules(sharing="ultimatum", noise=0.3))
    assert len(transitions) == 500
    assert sum(each.truncated for each in transitions) == 5
    for before, after in pairwise(transitions):
        assert after.episode == before.episode + before.truncated
        assert before.truncated or before.next_observation == after.observation
    moves = {each.observation for each in transitions}
    assert {each.next_observation for each in transitions} <= moves


def test_a_class_chooses_what_it_is_shown():
    plain = recorded(Rules())
    assert {each.others_rewards for each in plain} == {()}
    assert any(each.terminated for each in plain)
    shown = recorded(Rules(), sees_others_rewards=True, observation_form="box")
    assert {each.reward + sum(each.others_rewards) for each in shown} == {1}
    assert shown[0].observation.shape == (5,)


@pytest.mark.parametrize("algo", LEARNERS)
def test_what_cannot_meet_is_refused(algo):
    learner = LEARNERS[algo]()
    in_jax = algo in ("jax_ppo", "gradient", "lola")
    with pytest.raises(ValueError, match="a trains inside JAX") if in_jax else nullcontext():
        require_can_meet(learner, QLearning(), Rules(), ("a", "b"))
    with pytest.raises(ValueError, match="b trains inside JAX") if in_jax else nullcontext():
        require_can_meet(LEARNERS["ppo"](), learner, Rules(), ("a", "b"))


@pytest.mark.parametrize(
    ("first", "second", "how"),
    [
        ("q", "wolf", "shared"),
        ("q", "ppo", "shared"),
        ("lola", "gradient", "shared"),
        ("ppo", "optimist", "turns"),
        ("jax_ppo", "lola", None),
    ],
)
def test_how_two_meet_does_not_depend_on_their_order(first, second, how):
    pair = LEARNERS[first](), LEARNERS[second]()
    assert how_they_meet(*pair) == how_they_meet(*reversed(pair)) == how


def test_a_loop_and_an_agent_play_the_same_game_whichever_is_the_partner():
    loop, agent = LEARNERS["optimist"](), WolfPhc()
    as_learner = train_with_partner(loop, agent, 1, Arena(Rules(), 2000), 0, 2)
    as_partner = train_with_partner(agent, loop, 0, Arena(Rules(), 2000), 0, 2)
    assert np.array_equal(as_learner.tables, as_partner.tables)


def test_a_class_without_the_methods_is_refused():
    require_agent_class(QAgent)
    with pytest.raises(ValueError, match="Half has no learn and no policy"):
        require_agent_class(type("Half", (), {"act": print}))
