import random
from dataclasses import replace

import numpy as np
import pytest
import torch
from games import CATALOGUE, EXPLOITED, GENEROUS, SELFISH
from stable_baselines3 import PPO

from gathershare.agents import Fixed, QAgent, train_q_agents
from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.deep.ppo import Ppo
from gathershare.agents.deep.ppo_loop import Team, own_globals
from gathershare.agents.tabular import compiled
from gathershare.agents.tabular.optimist import Optimist
from gathershare.agents.tabular.q_learning import Hysteretic, QLearning
from gathershare.agents.tabular.wolf_phc import climb
from gathershare.envs import Rules, batched_env, env
from gathershare.envs.core.states import states_of
from gathershare.envs.sb3 import VecEnv
from gathershare.envs.theory import evaluate
from gathershare.envs.theory.verdict import judge
from gathershare.envs.views.arena import Arena

each_phase = pytest.mark.parametrize("rules", [SELFISH, EXPLOITED, GENEROUS], ids=["s", "e", "g"])
each_sharing = pytest.mark.parametrize("sharing", ["dictator", "ultimatum"])


class Replay:
    """Stands in for a generator, and hands out the given draws."""

    def __init__(self, draws=()):
        self.draws = list(draws)

    def random(self):
        self.last = self.draws.pop(0)
        return self.last

    def integers(self, count):
        return int(self.last * 2**32) % count


@pytest.mark.parametrize("rules", CATALOGUE.values(), ids=CATALOGUE)
def test_the_kernel_and_the_agent_make_the_same_updates(rules):
    """The agents play the real AEC environment on the kernel's draws, so both games agree too."""
    rounds, n = 3000, rules.players
    *_, kernel_q = QLearning().q_tables(Arena(rules, rounds), compiled.generator(7), 3)

    rng, (shape, _) = compiled.generator(7), compiled.flatten(Arena(rules, rounds))
    first = rng.random()
    words = rng.bit_generator.random_raw(rounds * shape.width // 2)
    draws = words.view(np.uint32).reshape(rounds, -1) / 2**32
    agents = {
        f"player_{seat}": QAgent(rules.splits, rules.discount, rounds, Replay(draws[:, seat]))
        for seat in range(n)
    }
    game = env(rules, horizon="fixed", max_cycles=10**6, observation="index")
    game.reset(seed=0)
    game._game.rng = luck = Replay([first])
    game.reset()
    for count, row in enumerate(draws, 1):
        noise = np.resize(row[n + 2 : n + 2 + shape.noisy_healths], n) if rules.noise else []
        luck.draws = [*noise, row[n], row[n + 1]]
        for _ in range(n):
            game.step(agents[game.agent_selection].step(*game.last()[:4]))
        if game.terminations["player_0"] and count < rounds:
            for name in game.agent_iter():
                game.step(agents[name].step(*game.last()[:4]))
            game.reset()

    agent_q = np.zeros_like(kernel_q).reshape(-1, rules.splits)
    for agent in agents.values():
        for seen, row in agent.q.items():
            agent_q[seen] = row
    assert np.count_nonzero(agent_q) >= 4 * n
    assert agent_q.ravel() == pytest.approx(kernel_q.ravel(), rel=1e-9)


@each_phase
def test_the_readable_agents_learn_each_phase(rules):
    assert evaluate(rules, train_q_agents(rules, 20_000), observation="index").matches_theory


@each_sharing
@each_phase
@pytest.mark.parametrize("algo", ["q", "hysteretic", "wolf", "optimist"])
def test_the_tabular_learners_learn_each_phase(algo, rules, sharing):
    rules = replace(rules, sharing=sharing)
    assert judge(states_of(rules), LEARNERS[algo]().train(Arena(rules, 200_000), 0)).matches_theory


@each_phase
def test_ppo_learns_each_phase(rules):
    rules = replace(rules, sharing="ultimatum" if rules is GENEROUS else "dictator")
    assert judge(states_of(rules), Ppo().train(Arena(rules, 120_000), 0)).matches_theory


@pytest.mark.parametrize("name", ["default", "graded ultimatum", "three"])
@pytest.mark.parametrize("algo", LEARNERS)
def test_a_run_depends_on_its_seed_alone(algo, name):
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
        *_, q = learner.q_tables(Arena(SELFISH, 50_000), compiled.generator(0), 1)
        return q.max()

    exact = 0.75 / (1 - 0.3 * 0.65)
    assert top_value(QLearning()) == pytest.approx(exact, abs=0.02)
    assert top_value(Hysteretic(bad_news=0.1)) > exact + 0.05


@pytest.mark.parametrize(("average", "moved"), [([0.9, 0.1], 0.01), ([0.1, 0.9], 0.04)])
def test_wolf_climbs_faster_when_losing(average, moved):
    policy = np.array([0.5, 0.5])
    climb((np.array([0.0, 1.0]), policy, np.array(average), np.array([9.0])), 0, 2, 0.01, 0.04)
    assert policy == pytest.approx([0.5 - moved, 0.5 + moved])


def test_optimists_pick_the_better_equilibrium_where_q_learners_do_not():
    rules = Rules(inequity=1, discount=0.7)
    for learner, phase in ((Optimist(), "generosity"), (QLearning(), "selfishness")):
        verdict = judge(states_of(rules), learner.train(Arena(rules, 200_000), 0))
        assert (verdict.phase, verdict.is_equilibrium) == (phase, True)


# Either split feeds, and the two differ by next to nothing: each value is 0.5 / (1 - 0.75) = 2.
# A learner who took the time limit of two rounds for the end would find about 0.7.
STEADY = Rules(inequity=1e-6, discount=0.75, threshold=0.1)


def test_ppo_bootstraps_time_limits():
    with own_globals():
        team = Team(Ppo(), batched_env(64, STEADY, horizon="fixed", max_cycles=2), 8, seed=0)
        for done in range(40):
            team.collect()
            team.update(1 - done / 40, 0.01)
    for seat, model in enumerate(team.models):
        seen = torch.as_tensor(team.observations[:, seat])
        assert model.policy.predict_values(seen).mean().item() == pytest.approx(2, abs=0.05)


def test_ppo_discounts_the_ultimatum_once_a_round():
    games = batched_env(4, sharing="ultimatum", horizon="fixed")
    with own_globals():
        first, second = Team(Ppo(), games, 2, seed=0).models
    assert first.gamma**2 == pytest.approx(0.9)
    assert first.policy.optimizer is not second.policy.optimizer
    assert not set(first.policy.parameters()) & set(second.policy.parameters())


def test_sb3_bootstraps_time_limits_in_our_vec_env():
    games = VecEnv(64, STEADY, horizon="fixed", max_cycles=2)
    with own_globals():
        options = {"n_steps": 8, "batch_size": 256, "n_epochs": 4, "learning_rate": 0.005}
        model = PPO("MlpPolicy", games, gamma=games.learner_discount, seed=0, **options).learn(
            20_000
        )
    seen = torch.as_tensor(games.reset())
    assert model.policy.predict_values(seen).mean().item() == pytest.approx(2, abs=0.1)


def test_ppo_leaves_the_global_generators_alone():
    def state():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    before = state()
    Ppo().train(Arena(Rules(), 100), 0)
    assert state() == before
