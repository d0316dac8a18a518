import random
from dataclasses import replace

import numpy as np
import pytest
from games import EXPLOITED, GENEROUS, SELFISH

from gathershare.agents.deep.learners import Ppo
from gathershare.agents.global_settings import seeded_globals
from gathershare.envs import Arena, Rules, batched_env
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.verdict import judge

pytest.importorskip("stable_baselines3")
torch = pytest.importorskip("torch")

from stable_baselines3 import PPO  # noqa: E402

from gathershare.agents.deep.ppo import Team  # noqa: E402
from gathershare.envs.sb3 import VecEnv  # noqa: E402

each_phase = pytest.mark.parametrize("rules", [SELFISH, EXPLOITED, GENEROUS], ids=["s", "e", "g"])


@each_phase
def test_ppo_learns_each_phase(rules):
    rules = replace(rules, sharing="ultimatum" if rules is GENEROUS else "dictator")
    assert judge(states_of(rules), Ppo().train(Arena(rules, 120_000), 0)).matches_theory


@pytest.mark.parametrize("discount", [0, 1e-6])
@pytest.mark.slow
def test_ppo_is_selfish_in_an_ultimatum_without_a_future(discount):
    rules = Rules(discount=discount, sharing="ultimatum")
    verdict = judge(states_of(rules), Ppo().train(Arena(rules, 60_000), 0))
    assert verdict.matches_theory
    assert max(verdict.generosity) < 0.05


# Either split feeds, and the two differ by next to nothing: each value is 0.5 / (1 - 0.75) = 2.
# A learner who took the time limit of two rounds for the end would find about 0.7.
STEADY = Rules(inequity=1e-6, discount=0.75, threshold=0.1)


@pytest.mark.slow
def test_ppo_bootstraps_time_limits():
    with seeded_globals(0):
        team = Team(Ppo(), batched_env(64, STEADY, horizon="fixed", max_cycles=2), 8, seed=0)
        for done in range(40):
            team.collect()
            team.update(1 - done / 40, 0.01)
    for seat, model in enumerate(team.models):
        seen = torch.as_tensor(team.observations[:, seat])
        assert model.policy.predict_values(seen).mean().item() == pytest.approx(2, abs=0.05)


def test_ppo_discounts_the_ultimatum_once_a_round():
    games = batched_env(4, sharing="ultimatum", horizon="fixed")
    with seeded_globals(0):
        first, second = Team(Ppo(), games, 2, seed=0).models
    assert first.gamma**2 == pytest.approx(0.9)
    assert first.policy.optimizer is not second.policy.optimizer
    assert not set(first.policy.parameters()) & set(second.policy.parameters())


@pytest.mark.slow
def test_sb3_bootstraps_time_limits_in_our_vec_env():
    games = VecEnv(64, STEADY, horizon="fixed", max_cycles=2)
    with seeded_globals(0):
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
