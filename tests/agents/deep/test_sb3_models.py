import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

pytest.importorskip("sb3_contrib")
pytest.importorskip("tensorboard")

import torch
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from gathershare.agents import Fixed
from gathershare.agents.global_settings import seeded_globals
from gathershare.agents.sb3 import VerdictCallback, from_file, model_policy
from gathershare.envs import Arena, Rules
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.sb3 import VecEnv
from gathershare.envs.theory import evaluate

FIRST_TURN = np.float32([1, 0, 1, 0, 1])
SHORT = {"n_steps": 16, "batch_size": 32, "n_epochs": 1, "seed": 0}


@pytest.fixture(autouse=True)
def _one_thread():
    with seeded_globals(0):
        yield


def generosity(cli, name):
    code, out, err = cli("evaluate --json", name)
    assert code == 0, err
    return json.loads(out)["verdicts"][0]["generosity"][0]


def lean(model, share):
    with torch.no_grad():
        model.policy.action_net.weight.zero_()
        model.policy.action_net.bias.copy_(torch.tensor([share, 1 - share]).log())
    return model


@pytest.mark.parametrize("kind", [PPO, A2C, TRPO, MaskablePPO])
def test_every_class_with_probabilities_is_judged_by_them(cli, kind):
    lean(kind("MlpPolicy", VecEnv(1), seed=0), 0.6).save("model")
    assert generosity(cli, "model.zip") == pytest.approx(0.6)


@pytest.mark.parametrize("kind", [DQN, QRDQN, ARS])
def test_a_class_without_them_is_judged_by_its_action(cli, kind):
    options = {"zero_policy": False} if kind is ARS else {"buffer_size": 50}
    model = kind("MlpPolicy", VecEnv(1), seed=0, **options)
    (model if kind is ARS else model.learn(20)).save("model")
    assert generosity(cli, "model.zip") == 1 - model.predict(FIRST_TURN, deterministic=True)[0]


def test_files_that_do_not_fit_are_refused(cli, tmp_path):
    class Own(ActorCriticPolicy):
        def _predict(self, observation, deterministic=False):
            return torch.ones(len(observation))

    PPO(Own, VecEnv(1)).save("own")
    assert "policy class Own" in cli("evaluate own.zip")[2]
    PPO("MlpPolicy", gymnasium.make("gathershare/GatheringSharing-v0", observation="index")).save(
        "ppo"
    )
    assert 0.4 < generosity(cli, "ppo.zip") < 0.6
    assert "another kind of game" in cli("evaluate ppo.zip --sharing ultimatum")[2]
    (tmp_path / "junk.zip").write_text("junk")
    assert "not a stable-baselines3 model" in cli("evaluate junk.zip")[2]
    assert "cannot read VecNormalize" in cli("evaluate ppo.zip+junk.zip")[2]


@pytest.mark.parametrize(("kind", "options"), [(PPO, SHORT), (DQN, {"buffer_size": 99, "seed": 0})])
def test_a_normalised_model_needs_its_statistics(cli, kind, options):
    games = VecNormalize(VecEnv(2))
    model = kind("MlpPolicy", games, **options).learn(64)
    model.save("model")
    games.save("statistics.pkl")
    assert "model.zip was trained on transformed observations" in cli("evaluate model.zip")[2]
    for suffix, seen in (("statistics.pkl", games.normalize_obs(FIRST_TURN)), ("raw", FIRST_TURN)):
        expected = 1 - model.predict(seen, deterministic=True)[0]
        if kind is PPO:
            expected = (
                model.policy.get_distribution(torch.tensor(seen)[None])
                .distribution.probs[0, 0]
                .item()
            )
        assert generosity(cli, f"model.zip+{suffix}") == pytest.approx(expected)
    live = evaluate(Rules(), model_policy(model)).generosity[0]
    assert live == generosity(cli, "model.zip+statistics.pkl")


@pytest.mark.parametrize("kind", [DQN, QRDQN, PPO])
@pytest.mark.parametrize("normalised", [False, True])
def test_a_new_environment_does_not_hide_what_a_model_was_trained_on(cli, kind, normalised):
    options = SHORT if kind is PPO else {"buffer_size": 99, "learning_starts": 10, "seed": 0}
    games = VecNormalize(VecEnv(2)) if normalised else VecEnv(2)
    model = kind("MlpPolicy", games, **options).learn(32)
    expected = evaluate(Rules(), model)
    model.save("before")
    model.set_env(VecEnv(2))
    model.save("after")
    loaded = kind.load("before", env=VecEnv(2))
    for each in (model, loaded, from_file(Path("after.zip"))):
        if normalised:
            with pytest.raises(ValueError, match="trained on transformed observations"):
                evaluate(Rules(), each)
        else:
            assert evaluate(Rules(), each) == expected
    if normalised:
        assert evaluate(Rules(), kind.load("before", env=games)) == expected
    else:
        with pytest.raises(ValueError, match="trained on raw observations"):
            evaluate(Rules(), kind.load("before", env=VecNormalize(games)))


def test_normalised_rewards_alone_need_no_statistics(cli):
    lean(PPO("MlpPolicy", VecNormalize(VecEnv(2), norm_obs=False), **SHORT).learn(32), 0.3).save(
        "m"
    )
    assert generosity(cli, "m.zip") == pytest.approx(0.3)


def test_a_recurrent_model_is_refused_with_a_reason_and_estimated(cli):
    model = RecurrentPPO("MlpLstmPolicy", VecEnv(2), policy_kwargs={"lstm_hidden_size": 8}, seed=0)
    with torch.no_grad():
        model.policy.action_net.weight.mul_(3000)
    policy, state = model_policy(model).for_game(Rules()), None
    for seen in np.random.default_rng(0).permutation(np.float32([FIRST_TURN, [1, 0, 0, 1, 1]] * 9)):
        action, state = model.predict(seen, state, deterministic=True)
        assert policy(seen).argmax() == action
    assert policy._memory[0].numpy() == pytest.approx(state[0], abs=1e-6)

    model.save("moody")
    saved = from_file(Path("moody.zip")).for_game(Rules())
    for turns in np.random.default_rng(0).integers(2, size=(8, 3)):  # Some histories come twice.
        for player in (saved, policy):
            player.reset()
        for seen in np.float32([FIRST_TURN, [1, 0, 0, 1, 1]])[turns]:
            assert saved(seen).tolist() == pytest.approx(policy(seen).tolist())

    lean(model, 0.7).save("model")
    assert "recurrent network: it remembers" in cli("evaluate model.zip")[2]
    out = cli("evaluate model.zip --discount 0.3 --estimate --episodes 200 --json")[1]
    (found,) = json.loads(out)["estimates"]
    exact = evaluate(Rules(discount=0.3), Fixed(0.7)).values[0]
    assert found["values"][0]["low"] < exact < found["values"][0]["high"]
    assert found["generosity"][0]["mean"] == pytest.approx(0.7)


def test_the_callback_logs_exact_verdicts_and_changes_no_training(tmp_path):
    rules, models = Rules(discount=0.5), []
    for callback in (None, VerdictCallback(rules, [None, Fixed(1)], every=1)):
        log = callback and str(tmp_path)
        model = PPO("MlpPolicy", VecEnv(2, rules, partner=Fixed(1)), tensorboard_log=log, **SHORT)
        models.append(model.learn(96, callback=callback))
    plain, watched = (evaluate(rules, [model_policy(model), Fixed(1)]) for model in models)
    assert plain == watched
    events = EventAccumulator(str(tmp_path / "PPO_1")).Reload()
    assert len(events.Scalars("exact/nash_conv")) == 4
    assert events.Scalars("exact/nash_conv")[-1].value == pytest.approx(watched.nash_conv)
    assert events.Scalars("exact/generosity_0")[-1].value == pytest.approx(watched.generosity[0])


def test_a_model_is_a_policy_as_it_is():
    arena = Arena(Rules(), 64, {1: Fixed(1)}, wrapper=Perturbation())
    model = PPO("MlpPolicy", arena("sb3", games=2), **SHORT).learn(arena.rounds_that_fit(32))
    assert arena.played == 64
    lean(model, 0.3)
    assert arena.table_of(model)[0, 1] == pytest.approx([0.3, 0.7])
    with pytest.raises(ValueError, match="the stable-baselines3 model itself"):
        evaluate(Rules(), model.policy)
