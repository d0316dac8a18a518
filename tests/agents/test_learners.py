from dataclasses import replace

import numpy as np
import pytest
from games import CATALOGUE, EXPLOITED, GENEROUS, SELFISH

from gathershare.agents import Fixed, Transition, train_q_agents
from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.tabular import kernel
from gathershare.agents.tabular.algorithm import TabularAgent
from gathershare.agents.tabular.align import Align
from gathershare.agents.tabular.optimist import Optimist
from gathershare.agents.tabular.q_learning import Hysteretic, QLearning
from gathershare.agents.tabular.wolf_phc import WolfPhc
from gathershare.envs import Rules
from gathershare.envs.arena.arena import Arena
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.states import states_of
from gathershare.envs.theory import evaluate
from gathershare.envs.theory.verdict import judge

each_phase = pytest.mark.parametrize("rules", [SELFISH, EXPLOITED, GENEROUS], ids=["s", "e", "g"])
each_sharing = pytest.mark.parametrize("sharing", ["dictator", "ultimatum"])


def test_the_readable_agents_give_the_released_values():
    first, _ = train_q_agents(Rules(sharing="ultimatum", noise=0.2), 3000, seed=1)
    assert first.q[2] == [3.084189131291958, 2.6113899364571096]


@each_phase
def test_the_readable_agents_learn_each_phase(rules):
    assert evaluate(rules, train_q_agents(rules, 20_000), observation="index").matches_theory


@each_sharing
@each_phase
@pytest.mark.parametrize("algo", ["q", "hysteretic", "wolf", "optimist"])
def test_the_tabular_learners_learn_each_phase(algo, rules, sharing):
    rules = replace(rules, sharing=sharing)
    assert judge(states_of(rules), LEARNERS[algo]().train(Arena(rules, 200_000), 0)).matches_theory


@pytest.mark.parametrize("name", ["default", "graded ultimatum", "three", "memory ultimatum"])
@pytest.mark.parametrize("algo", ["q", "hysteretic", "wolf", "align", "optimist", "ppo"])
def test_a_run_depends_on_its_seed_alone(algo, name):
    try:
        LEARNERS[algo]().require_installed()
    except ValueError as error:
        pytest.skip(str(error))

    def tables(seed, checkpoints, rounds=8999):
        arena = Arena(CATALOGUE[name], rounds)
        found = list(LEARNERS[algo]().learn(arena, seed, checkpoints))
        assert 0.9 * rounds <= arena.played <= rounds
        assert all(np.allclose(table.sum(axis=-1), 1) for table in found)
        return np.array(found)

    assert (tables(1, 1)[-1] == tables(1, 7)[-1]).all()
    assert len(tables(1, 20, rounds=1)) == 2
    if name == "graded ultimatum":
        assert (tables(1, 7) != tables(2, 7)).any()


@pytest.mark.parametrize("algo", ["q", "wolf", "optimist"])
def test_learners_best_respond_to_a_scripted_partner(algo):
    rules = Rules(discount=0.75)
    for share in (0, 1):
        table = LEARNERS[algo]().train(Arena(rules, 100_000, {1: Fixed(share)}), 0)
        assert table[0, states_of(rules).start[0], 0] == pytest.approx(share, abs=0.1)


def test_hysteresis_overestimates():
    def top_value(learner):
        *_, learned = kernel.train([learner] * 2, Arena(SELFISH, 50_000), 0, 1)
        return learned.q.max()

    exact = 0.75 / (1 - 0.3 * 0.65)
    assert top_value(QLearning()) == pytest.approx(exact, abs=0.02)
    assert top_value(Hysteretic(bad_news=0.1)) > exact + 0.05


@pytest.mark.parametrize(("average", "moved"), [([0.9, 0.1], 0.01), ([0.1, 0.9], 0.04)])
def test_wolf_climbs_faster_when_losing(average, moved):
    learner = WolfPhc(step_size_start=0.04, step_size_end=0.04)
    agent = TabularAgent(learner, Rules(), 0, 100, np.random.default_rng(0))
    agent.learned.average[0], agent.learned.visits[0] = average, 9
    agent.learn(Transition(observation=0, action=1, reward=1.0, next_observation=0))
    assert agent.policy(0) == pytest.approx([0.5 - moved, 0.5 + moved])


def test_optimists_pick_the_better_equilibrium_where_q_learners_do_not():
    rules = Rules(inequity=1, discount=0.7)
    for learner, phase in ((Optimist(), "generosity"), (QLearning(), "selfishness")):
        verdict = judge(states_of(rules), learner.train(Arena(rules, 200_000), 0))
        assert (verdict.phase, verdict.is_equilibrium) == (phase, True)


@pytest.mark.parametrize("algo", ["q", "wolf", "optimist"])
def test_tabular_learners_learn_through_a_wrapper(algo):
    wrapper = Perturbation(reward_scale=50, reward_noise=0.2 * (algo != "optimist"), splits=(1, 0))
    arena = Arena(EXPLOITED, 200_000, wrapper=wrapper)
    table = arena.as_played(LEARNERS[algo]().train(arena, 0))
    assert judge(states_of(EXPLOITED), table).matches_theory


@pytest.mark.parametrize(("alignment", "reciprocal"), [(Align.alignment, 3), (0, 0)])
def test_alignment_finds_reciprocity_where_a_naive_actor_critic_does_not(alignment, reciprocal):
    rules = Rules(noise=0.6, recovery=1, memory=1)
    tables = [Align(alignment).train(Arena(rules, 200_000), seed) for seed in range(3)]
    held_by = [judge(states_of(rules), table).held_by for table in tables]
    assert held_by.count("reciprocity") == reciprocal


def test_alignment_does_not_depend_on_the_scale_of_rewards():
    def table(scale):
        return Align().train(Arena(CATALOGUE["memory"], 3000, wrapper=Perturbation(scale)), 0)

    assert table(1e-6) == pytest.approx(table(1e6))
    assert np.ptp(table(1)[table(1) % 1 > 0]) > 0.1
