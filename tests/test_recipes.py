"""The recipes in docs/recipes learn the right game, and the manual's traps are real.

`make recipes` runs each class in the virtual environment that has its library. There a missing
library is an error; anywhere else its tests are skipped. `make recipes-quick` skips what is
marked `costly`.
"""

import importlib
import os
import socket
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from pettingzoo.utils import aec_to_parallel

from gathershare.envs import Rules, env, parallel_env, read_observation
from gathershare.envs.theory import evaluate, solve

pytestmark = pytest.mark.recipe
costly = pytest.mark.skipif(
    bool(os.environ.get("GATHERSHARE_QUICK_RECIPES")), reason="costly: run `make recipes`"
)

RECIPES = Path(__file__).parents[1] / "docs" / "recipes"
GAMES = {
    phase: Rules(specialization=0.7, inequity=0.3, discount=discount)
    for phase, discount in {"selfishness": 0.2, "exploitation": 0.5, "generosity": 0.85}.items()
}
GAMES["ultimatum"] = replace(GAMES["exploitation"], sharing="ultimatum")
# A pair that has learned nothing stays near 1/2, where its most likely actions can match by luck.
CLEARLY = 0.25


def only_loopback():
    return [name for _, name in socket.if_nameindex()] == ["lo"]


def games(quick):
    """Runs a test on every game. All but one are costly."""
    cases = [pytest.param(name, marks=() if name == quick else costly) for name in GAMES]
    return pytest.mark.parametrize("game", cases)


def judged(rules, policies):
    """The verdict, with its figures printed for `pytest -rP`."""
    verdict = evaluate(rules, policies)
    print(verdict.phase, verdict.generosity, verdict.nash_conv)
    return verdict


class TestGames:
    @pytest.mark.parametrize("game", GAMES)
    def test_each_has_one_equilibrium(self, game):
        solution = solve(GAMES[game])
        assert solution.phase == ("exploitation" if game == "ultimatum" else game)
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


class Library:
    """Tests that need `library`. Their fixture `recipe` is `module`, from docs/recipes."""

    library: str
    module: str
    can_phone_home = False  # Whether it has telemetry, or a logger such as Weights & Biases.

    @pytest.fixture
    def recipe(self, monkeypatch):
        if self.can_phone_home and not only_loopback():
            pytest.skip(f"{self.library} can contact other hosts: run it through .ci/offline")
        if not os.environ.get("GATHERSHARE_REQUIRE_RECIPES"):
            pytest.importorskip(self.library, reason=f"needs {self.library}: run `make recipes`")
        monkeypatch.syspath_prepend(RECIPES)
        recipe = importlib.import_module(self.module)
        if hasattr(recipe, "torch"):
            recipe.torch.set_num_threads(1)
        return recipe


class Recipe(Library):
    """What every recipe must do. `budget` names the argument that sets its length."""

    budget: str

    @games(quick="exploitation")
    def test_learns_the_right_game(self, recipe, game):
        rules = GAMES[game]
        verdict = judged(rules, recipe.train(rules, seed=0))
        assert verdict.matches_theory
        assert verdict.generosity == pytest.approx(solve(rules).generosity, abs=CLEARLY)

    @costly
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

    @costly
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

    @costly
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

    @pytest.mark.parametrize("seeded_before_copying", [True, False])
    def test_copies_of_a_seeded_game_share_their_draws(self, recipe, seeded_before_copying):
        game = parallel_env()
        if seeded_before_copying:
            game.reset(seed=0)
        games = self.copies(recipe, game)
        if not seeded_before_copying:
            games.venv.reset(seed=0)
        first_copy, second_copy = np.split(np.stack([games.reset() for _ in range(20)]), 2, axis=1)
        assert np.array_equal(first_copy, second_copy) == seeded_before_copying

    def test_black_death_hides_the_end_of_an_episode(self, recipe):
        game = recipe.supersuit.black_death_v3(parallel_env(discount=0.0))  # One round long.
        game.reset(seed=0)
        _, _, terminated, truncated, _ = game.step(dict.fromkeys(game.agents, 0))
        assert not game.unwrapped.agents
        assert not any([*terminated.values(), *truncated.values()])

    def test_padding_turns_an_index_into_its_space(self, recipe):
        game = recipe.supersuit.pad_observations_v0(parallel_env(observation="index"))
        observations, _ = game.reset(seed=0)
        assert observations["player_0"] == game.observation_space("player_0")


class WhoeverMoves(gymnasium.Env):
    """The idea of PettingZoo's SB3 tutorial: one learner makes every move, for the mover's pay."""

    def __init__(self, rules):
        self.game = env(rules)
        self.observation_space = self.game.observation_space("player_0")
        self.action_space = self.game.action_space("player_0")

    def reset(self, seed=None, options=None):
        self.game.reset(seed=seed)
        return self.movers_view(), {}

    def step(self, action):
        mover = self.game.agent_selection
        self.game.step(action)
        return (
            self.movers_view(),
            self.game.rewards[mover],
            self.game.terminations[mover],
            False,
            {},
        )

    def movers_view(self):
        return self.game.observe(self.game.agent_selection)


class TestPettingZoo(Library):
    library, module = "stable_baselines3", "sb3_single_seat"

    @games(quick="selfishness")
    def test_the_sb3_tutorial_learns_generosity(self, recipe, game):
        rules = GAMES[game]
        copies = recipe.make_vec_env(partial(WhoeverMoves, rules), n_envs=16, seed=0)
        settings = {"n_steps": 64, "batch_size": 256, "learning_rate": 1e-3, "device": "cpu"}
        model = recipe.PPO("MlpPolicy", copies, gamma=1.0, gae_lambda=0.5, seed=0, **settings)
        model.learn(12_288)
        verdict = judged(rules, recipe.frozen(model))
        assert min(verdict.generosity) > 1 - CLEARLY

    def test_aec_to_parallel_refuses_and_its_advice_crashes(self, monkeypatch):
        game = env(specialization=-1.0)  # player_1 moves first.
        with pytest.raises(AssertionError, match="is_parallelizable"):
            aec_to_parallel(game)
        monkeypatch.setitem(game.metadata, "is_parallelizable", True)
        converted = aec_to_parallel(game)
        converted.reset(seed=0)
        with pytest.raises(AssertionError, match="step in a cycle"):
            converted.step(dict.fromkeys(converted.agents, 0))

    @pytest.mark.filterwarnings("ignore:max_cycles has no effect")
    @pytest.mark.parametrize(
        "change", [{"horizon": "random", "discount": 0.0}, {"sharing": "ultimatum"}]
    )
    def test_max_cycles_test_needs_a_fixed_horizon_and_a_dictator(self, change):
        from pettingzoo.test import max_cycles_test

        def module(**settings):
            return SimpleNamespace(
                env=partial(env, **settings), parallel_env=partial(parallel_env, **settings)
            )

        passing = {"horizon": "fixed", "noise": 0.1}  # With noise, no game ends early.
        max_cycles_test(module(**passing))
        with pytest.raises(AssertionError):
            max_cycles_test(module(**passing | change))


class TestRLlib(Recipe):
    library, module, budget = "ray.rllib", "rllib_aec", "updates"
    can_phone_home = True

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
    can_phone_home = True

    def test_both_seats_form_one_group(self, recipe):
        game = recipe.PettingZooWrapper(parallel_env())
        assert game.group_map == {recipe.GROUP: ["player_0", "player_1"]}


class TestTianshou(Recipe):
    library, module, budget = "tianshou", "tianshou_single_seat", "turns"
    can_phone_home = True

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

    @costly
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
        verdict = judged(rules, [recipe.frozen(learner) for learner in learners])
        assert max(verdict.generosity) > CLEARLY


class TestSkrl(Recipe):
    library, module, budget = "skrl", "skrl_parallel", "updates"
    can_phone_home = True

    def test_it_rejects_its_own_default_settings(self, recipe):
        with pytest.raises(ValueError, match="do not match possible agents"):
            recipe.IPPO_CFG().expand(possible_agents=["player_0", "player_1"])


class TestBenchMARL(Recipe):
    library, module, budget = "benchmarl", "benchmarl_parallel", "updates"
    can_phone_home = True

    def test_each_copy_has_its_own_draws(self, recipe, tmp_path):
        experiment = recipe.experiment(Rules(), seed=0, updates=1, gamma=1.0, folder=str(tmp_path))
        copies = experiment.env_func()
        starts = [copies.reset()[recipe.GROUP, "observation"] for _ in range(30)]
        by_copy = recipe.torch.stack(starts, dim=1)
        experiment.close()
        assert len(by_copy.unique(dim=0)) == recipe.COPIES


class TestAgileRL(Recipe):
    library, module, budget = "agilerl", "agilerl_batched", "updates"
    can_phone_home = True

    @pytest.fixture
    def grouped(self, recipe, monkeypatch):
        """The recipe, with the players' usual names."""
        monkeypatch.setattr(recipe, "PLAYERS", ("player_0", "player_1"))
        recipe.torch.manual_seed(0)
        np.random.seed(0)
        return recipe

    @staticmethod
    def train_as_shipped(learner, rules, updates, steps):
        from agilerl.training.train_multi_agent_on_policy import train_multi_agent_on_policy

        game = parallel_env(rules)
        game.reset(seed=0)
        learner.learn_step = steps
        total = updates * steps
        train_multi_agent_on_policy(
            game, "gathershare", "IPPO", [learner], max_steps=total, evo_steps=total, verbose=False
        )

    def test_its_loop_forgets_where_episodes_end(self, grouped, monkeypatch):
        rules = Rules(discount=0.0)  # Every round ends an episode.
        learner, rollouts = grouped.ippo(rules, gamma=1.0), []
        monkeypatch.setattr(learner, "learn", rollouts.append)
        self.train_as_shipped(learner, rules, updates=1, steps=32)
        [(_, _, _, _, ended, _, _, last_step_ended)] = rollouts
        assert np.all(last_step_ended["player_0"])
        assert len(ended["player_0"]) == 32
        assert not np.any(ended["player_0"])

    def test_a_group_learns_nothing_even_with_the_ends_kept(self, grouped):
        rules = GAMES["selfishness"]
        verdict = judged(rules, grouped.train(rules, seed=0))
        assert verdict.generosity == pytest.approx((0.5, 0.5), abs=CLEARLY)

    @costly
    def test_as_shipped_it_learns_nothing(self, grouped):
        rules = GAMES["selfishness"]
        learner = grouped.ippo(rules, gamma=1.0)
        self.train_as_shipped(learner, rules, updates=20, steps=512)
        verdict = judged(
            rules, [partial(grouped.policy, learner, name) for name in grouped.PLAYERS]
        )
        assert verdict.generosity == pytest.approx((0.5, 0.5), abs=CLEARLY)


class TestJaxMARL(Recipe):
    library, module, budget = "jaxmarl", "jaxmarl_ippo", "updates"

    @pytest.mark.parametrize("game", ["exploitation", "ultimatum"])
    def test_log_wrapper_reports_the_exact_values(self, recipe, game):
        jax, rules, copies = recipe.jax, GAMES[game], 20_000
        logged = recipe.LogWrapper(recipe.jax_env(rules))
        reset_key, *step_keys = jax.random.split(jax.random.key(0), 61)
        _, states = jax.vmap(logged.reset)(jax.random.split(reset_key, copies))
        actions = dict.fromkeys(logged.agents, np.zeros(copies, np.int32))
        step = jax.jit(jax.vmap(logged.step))
        first_returns = np.full((copies, 2), np.nan)
        for key in step_keys:
            _, states, _, _, info = step(jax.random.split(key, copies), states, actions)
            first_end = np.asarray(info["returned_episode"]) & np.isnan(first_returns)
            first_returns = np.where(first_end, info["returned_episode_returns"], first_returns)
        exact = evaluate(rules, lambda _: 0).values
        assert first_returns.mean(0) == pytest.approx(exact, abs=0.03)

    def test_the_rollout_manager_accepts_it(self, recipe):
        from jaxmarl.wrappers.baselines import CTRolloutManager

        game = recipe.jax_env(Rules())
        manager = CTRolloutManager(recipe.LogWrapper(game), batch_size=8)
        keys = recipe.jax.random.split(recipe.jax.random.key(0), 3)
        _, states = manager.batch_reset(keys[0])
        actions = {player: manager.batch_sample(keys[1], player) for player in game.agents}
        seen, _, rewards, _, _ = manager.batch_step(keys[2], states, actions)
        assert seen["player_0"].shape == (8, manager.obs_size)
        assert np.allclose(rewards["__all__"], 1)  # The first round's food, whoever gets it.
