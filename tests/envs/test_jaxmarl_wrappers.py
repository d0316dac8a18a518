"""JaxMARL's own wrappers around our environment. These run wherever JaxMARL is installed."""

import numpy as np
import pytest

from gathershare.envs import jax_env

jax = pytest.importorskip("jax")
wrappers = pytest.importorskip("jaxmarl.wrappers.baselines")


def test_the_log_wrapper_adds_up_an_episode():
    env, key = wrappers.LogWrapper(jax_env(horizon="fixed", max_cycles=3)), jax.random.key(0)
    _, state = env.reset(key)
    for own in jax.random.split(key, 3):
        _, state, _, dones, info = env.step(own, state, dict.fromkeys(env.agents, 0))
    assert dones["__all__"]
    assert info["returned_episode_returns"].tolist() == [1.5, 1.5]
    assert {leaf.shape for leaf in info.values()} == {(env.num_agents,)}


def test_the_rollout_manager_accepts_the_spaces():
    env, key = wrappers.CTRolloutManager(jax_env(), batch_size=4), jax.random.key(0)
    seen, states = env.batch_reset(key)
    actions = {name: env.batch_sample(key, name) for name in env.agents}
    rewards = env.batch_step(key, states, actions)[2]
    assert seen["player_0"].shape == (4, env.obs_size)
    assert np.allclose(rewards["__all__"], 1)
