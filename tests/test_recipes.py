"""The recipes in docs/recipes learn the right game, and the manual's traps are real.

`make recipes` runs each class in the virtual environment that has its library. There a missing
library is an error; anywhere else its tests are skipped.
"""

import importlib
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from gathershare.envs import Rules, env, parallel_env, read_observation
from gathershare.envs.theory import evaluate, solve

pytestmark = pytest.mark.recipe

RECIPES = Path(__file__).parents[1] / "docs" / "recipes"
GAMES = {
    phase: Rules(specialization=0.7, inequity=0.3, discount=discount)
    for phase, discount in {"selfishness": 0.2, "exploitation": 0.5, "generosity": 0.85}.items()
}
# A pair that has learned nothing stays near 1/2, where its most likely actions can match by luck.
CLEARLY = 0.25


class TestGames:
    @pytest.mark.parametrize("phase", GAMES)
    def test_each_has_one_equilibrium(self, phase):
        solution = solve(GAMES[phase])
        assert solution.phase == phase
        assert len(solution.equilibria) == 1

    @pytest.mark.parametrize(
        ("phase", "power", "becomes"),
        [
            ("exploitation", 2, "selfishness"),
            ("exploitation", 0.5, "generosity"),
            ("selfishness", 0.5, "exploitation"),
        ],
    )
    def test_a_wrong_discount_changes_the_answer(self, phase, power, becomes):
        rules = GAMES[phase]
        assert solve(replace(rules, discount=rules.discount**power)).phase == becomes


class Recipe:
    """What every recipe must do. `budget` names the argument that sets its length."""

    library: str
    module: str
    budget: str

    @pytest.fixture
    def recipe(self, monkeypatch):
        if not os.environ.get("GATHERSHARE_REQUIRE_RECIPES"):
            pytest.importorskip(self.library, reason=f"needs {self.library}: run `make recipes`")
        monkeypatch.syspath_prepend(RECIPES)
        recipe = importlib.import_module(self.module)
        recipe.torch.set_num_threads(1)
        return recipe

    @pytest.mark.parametrize("phase", GAMES)
    def test_learns_the_right_game(self, recipe, phase):
        rules = GAMES[phase]
        verdict = evaluate(rules, recipe.train(rules, seed=0))
        print(verdict.phase, verdict.generosity, verdict.nash_conv)
        assert verdict.matches_theory
        assert verdict.generosity == pytest.approx(solve(rules).generosity, abs=CLEARLY)

    def test_the_seed_decides_the_result(self, recipe):
        rules = GAMES["generosity"]
        first, again, other = (
            evaluate(rules, recipe.train(rules, seed, **{self.budget: 1})).generosity
            for seed in (0, 0, 1)
        )
        assert first == again
        assert first != other


class TestSB3(Recipe):
    library, module, budget = "stable_baselines3", "sb3_single_seat", "turns"

    def test_discounting_twice_ends_in_the_wrong_phase(self, recipe):
        rules = GAMES["exploitation"]
        verdict = evaluate(rules, recipe.train(rules, seed=0, gamma=rules.discount))
        assert verdict.phase == "selfishness"
        assert not verdict.matches_theory


class TestSuperSuit(Recipe):
    library, module, budget = "supersuit", "supersuit_parallel", "updates"

    @staticmethod
    def copies(recipe, game):
        seats = recipe.supersuit.pettingzoo_env_to_vec_env_v1(game)
        return recipe.supersuit.concat_vec_envs_v1(seats, 2, base_class="stable_baselines3")

    def test_a_time_limit_is_not_flagged_for_sb3(self, recipe):
        games = self.copies(recipe, parallel_env(horizon="fixed", max_cycles=1))
        games.reset()
        _, _, done, infos = games.step(np.zeros(games.num_envs, int))
        assert done.all()
        assert not any("TimeLimit.truncated" in info for info in infos)

    def test_a_short_time_limit_ends_in_the_wrong_phase(self, recipe, monkeypatch):
        limited = partial(parallel_env, horizon="fixed", max_cycles=2)
        monkeypatch.setattr(recipe, "parallel_env", limited)
        rules = GAMES["generosity"]
        verdict = evaluate(rules, recipe.train(rules, seed=0, gamma=rules.discount))
        assert verdict.phase != "generosity"
        assert not verdict.matches_theory

    def test_sb3_cannot_seed_it(self, recipe):
        with pytest.raises(AttributeError, match="seed"):
            recipe.PPO("MlpPolicy", self.copies(recipe, parallel_env()), seed=0)


class TestRLlib(Recipe):
    library, module, budget = "ray.rllib", "rllib_aec", "updates"

    @pytest.mark.parametrize(("seed", "alike"), [(None, True), (0, False)])
    def test_unseeded_copies_share_their_draws(self, recipe, seed, alike):
        config = recipe.configure(Rules(), 0, 1.0).debugging(seed=seed)
        copies = recipe.MultiAgentEnvRunner(config).env
        copies.reset(seed=config.seed)
        proposers = {
            tuple(next(iter(copy.reset()[0])) for _ in range(20)) for copy in copies.unwrapped.envs
        }
        assert (len(proposers) == 1) == alike

    def test_no_cluster_starts(self, recipe):
        import ray

        recipe.train(Rules(), seed=0, updates=1)
        assert not ray.is_initialized()


class TestTorchRL(Recipe):
    library, module, budget = "torchrl", "torchrl_parallel", "updates"

    def test_both_seats_form_one_group(self, recipe):
        game = recipe.PettingZooWrapper(parallel_env())
        assert game.group_map == {recipe.GROUP: ["player_0", "player_1"]}


class TestTianshou(Recipe):
    library, module, budget = "tianshou", "tianshou_single_seat", "turns"

    @staticmethod
    def multi_agent(recipe, monkeypatch, rules, seed=0):
        """The recipe's two learners on Tianshou's own multi-agent path, and their collector."""
        from tianshou.algorithm.multiagent.marl import MultiAgentOnPolicyAlgorithm
        from tianshou.env import PettingZooEnv

        class Unwrapping(recipe.Net):
            def forward(self, obs, *args, **kwargs):
                return super().forward(getattr(obs, "obs", obs), *args, **kwargs)

        monkeypatch.setattr(recipe, "Net", Unwrapping)
        recipe.torch.manual_seed(seed)
        np.random.seed(seed)
        game = PettingZooEnv(env(rules))
        learners = [recipe.ppo(game, gamma=1.0) for _ in range(2)]
        both = MultiAgentOnPolicyAlgorithm(algorithms=learners, env=game)
        games = recipe.DummyVectorEnv([lambda: PettingZooEnv(env(rules))] * recipe.COPIES)
        games.seed(seed * recipe.COPIES)
        buffer = recipe.VectorReplayBuffer(2 * recipe.STEPS, recipe.COPIES)
        collector = recipe.Collector(both, games, buffer)
        collector.reset()
        return learners, both, collector

    def test_the_multi_agent_path_never_pays_a_proposer(self, recipe, monkeypatch):
        rules = GAMES["generosity"]
        _, both, collector = self.multi_agent(recipe, monkeypatch, rules)
        collector.collect(n_step=recipe.STEPS)
        batch, rows = collector.buffer.sample(0)
        by_player = both._preprocess_batch(batch, collector.buffer, rows)
        for seat in (0, 1):
            own = by_player[f"player_{seat}"]
            proposing = np.array([read_observation(rules, o).proposer == seat for o in own.obs.obs])
            assert proposing.any()
            assert not own.rew[proposing].any()
            assert own.rew[~proposing].any()
            assert (own.obs_next.agent_id[proposing] == f"player_{1 - seat}").all()

    def test_the_multi_agent_path_does_not_learn_selfishness(self, recipe, monkeypatch):
        rules = GAMES["selfishness"]
        learners, both, collector = self.multi_agent(recipe, monkeypatch, rules)
        both.run_training(
            recipe.OnPolicyTrainerParams(
                training_collector=collector,
                max_epochs=1,
                epoch_num_steps=24 * 2 * recipe.STEPS,  # The rounds that a seat gets in the recipe.
                collection_step_num_env_steps=2 * recipe.STEPS,
                update_step_num_repetitions=4,
                batch_size=512,
                verbose=False,
                show_progress=False,
            )
        )
        verdict = evaluate(rules, [recipe.frozen(learner) for learner in learners])
        print(verdict.phase, verdict.generosity, verdict.nash_conv)
        assert max(verdict.generosity) > CLEARLY
