import os
import subprocess
import sys

import numpy as np
import pytest
from games import CATALOGUE, EXPLOITED, GENEROUS, SELFISH
from learning import margin

from gathershare.agents import Fixed
from gathershare.agents.deep.learners import JaxPpo
from gathershare.agents.global_settings import seeded_globals
from gathershare.envs import Arena, Rules, batched_env
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import preferences_by_seat
from gathershare.envs.theory.verdict import judge

jax = pytest.importorskip("jax")

from gathershare.agents.deep.jax_ppo import (  # noqa: E402
    ActorCritic,
    Network,
    Rollout,
    Samples,
    inputs_of,
    loss,
    samples_of,
    summarise,
)


def as_player(policy, read):
    """An SB3 policy's weights, or their gradients, in our layout."""

    def network(*layers):
        return Network(*(read(p).numpy().T.copy() for one in layers for p in one.parameters()))

    nets = policy.mlp_extractor
    actor, critic = (nets.policy_net, policy.action_net), (nets.value_net, policy.value_net)
    return ActorCritic(network(*actor), network(*critic))


@pytest.mark.slow
def test_the_advantages_the_loss_and_its_gradient_are_sb3s():
    torch = pytest.importorskip("torch")
    from gathershare.agents.deep.learners import Ppo
    from gathershare.agents.deep.ppo import Team

    rules, seat, steps = Rules(0.2, sharing="ultimatum", splits=3, memory=1), 1, []
    env, observer = batched_env(32, rules, horizon="fixed", max_cycles=3), states_of(rules).observer
    env.step = lambda actions, step=env.step: steps.append(step(actions)) or steps[-1]
    with seeded_globals(0):
        team = Team(Ppo(epochs=1, minibatches=1), env, 8, seed=0)
        team.collect()
        model = team.models[seat]
        old, buffer = as_player(model.policy, lambda p: p.data), model.rollout_buffer
        seen, actions = buffer.observations.copy(), buffer.actions.astype(int)
        advantages = buffer.advantages.copy()
        for weights in model.policy.parameters():  # Far enough for the clipping to matter.
            weights.data += 0.2 * torch.randn_like(weights)
        new, model.max_grad_norm = as_player(model.policy, lambda p: p.data), np.inf
        team.update(1.0, entropy=0.05)
    assert 0.1 < model.logger.name_to_value["train/clip_fraction"] < 0.9

    def rows_of(observations):
        decoded = [observer.decode(one) for one in observations.reshape(-1, observer.size)]
        rows = [stage * observer.states + observer.state(*where) for _, where, stage in decoded]
        return np.reshape(rows, observations.shape[:-1])

    _, rewards, terminated, truncated, infos = zip(*steps, strict=True)
    assert np.any(terminated)
    assert np.any(truncated)
    next_rows = rows_of(np.array([info["final_obs"][:, seat] for info in infos]))
    by_seat = np.repeat(actions, 2, axis=2).swapaxes(1, 2), np.swapaxes(rewards, 1, 2)
    rollout = Rollout(rows_of(seen), *by_seat, next_rows, np.array(terminated), np.array(truncated))
    every = observer.every()[:, seat]

    @jax.jit
    def ours(rollout):
        old_log_probs, values = old(every)
        samples = samples_of(rollout, seat, values, env.learner_discount, model.gae_lambda)
        summary = summarise(Samples(*(array.ravel() for array in samples)), *old_log_probs.shape)
        both = jax.value_and_grad(lambda p: loss(*p(every), old_log_probs, summary, 0.2, 0.05))
        return samples.advantages, *both(new)

    our_advantages, our_loss, our_gradient = jax.device_get(ours(rollout))
    assert our_advantages == pytest.approx(advantages, abs=1e-5)
    assert our_loss == pytest.approx(model.logger.name_to_value["train/loss"], rel=1e-5)
    theirs = jax.tree.leaves(as_player(model.policy, lambda p: p.grad))
    for our_part, their_part in zip(jax.tree.leaves(our_gradient), theirs, strict=True):
        assert our_part == pytest.approx(their_part, abs=1e-4 * float(abs(their_part).max()))


def last_tables(arenas, seeds, checkpoints=1):
    return [history.tables[-1] for history in JaxPpo().learn_together(arenas, seeds, checkpoints)]


@pytest.mark.slow
def test_it_learns_each_phase_and_is_charged_for_it():
    arenas = [Arena(rules, 200_000) for rules in (SELFISH, EXPLOITED, GENEROUS)]
    for arena, history in zip(arenas, JaxPpo().learn_together(arenas, range(3), 2), strict=True):
        assert judge(states_of(arena.rules), history.tables[-1]).matches_theory
        assert (history.rounds, arena.played) == ([0, 98_304, 196_608], 196_608)


def test_a_run_depends_on_its_game_and_seed_alone():
    alone = JaxPpo().train(Arena(GENEROUS, 30_000), 5)
    games = [GENEROUS if k % 3 else Rules(k / 20, noise=0.2) for k in range(11)]
    tables = last_tables([Arena(rules, 30_000) for rules in games], [5] * 10 + [6], checkpoints=5)
    same = [bool((table == alone).all()) for table in tables]
    assert same == [rules == GENEROUS for rules in games[:-1]] + [False]


def test_rewards_are_in_units_of_abundance_unless_the_rules_are_hidden():
    rules = Rules(abundance=4)
    shown, hidden = Arena(rules, 10), Arena(rules, 10, wrapper=Perturbation())
    best = [inputs_of(JaxPpo(), arena, 0, 1).game.tables.pay.max() for arena in (shown, hidden)]
    assert best == [0.75, 3]


@pytest.mark.slow
def test_it_learns_the_felt_game():
    felt = preferences_by_seat(SELFISH, guilt=[0, 1])
    table = JaxPpo().train(Arena(SELFISH, 200_000, preferences=felt), 0)
    verdict = judge(states_of(SELFISH, felt), table)
    assert (verdict.phase, verdict.matches_theory) == ("exploitation", True)


def test_a_wrapper_cuts_its_time_limit():
    arena = Arena(Rules(), 10, wrapper=Perturbation(max_cycles=1))
    assert inputs_of(JaxPpo(), arena, 0, 1).game.time_limit == 1


def test_the_default_generator_of_jax_changes_no_run():
    inputs = inputs_of(JaxPpo(), Arena(Rules(), 10), 0, 1)
    usual = jax.random.key_data(inputs.key(3))
    with jax.default_prng_impl("rbg"):
        assert (jax.random.key_data(inputs.key(3)) == usual).all()


def test_what_it_cannot_do_is_refused():
    with pytest.raises(BadInput, match="too many; use ppo"):
        JaxPpo().require_playable(Rules(players=8, health_levels=3))
    with pytest.raises(BadInput, match="one budget and shape"):
        last_tables([Arena(Rules(), 10), Arena(Rules(), 20)], [0, 1])


@pytest.mark.slow
def test_partners_and_wrappers_can_share_a_call():
    rules, wrapper = Rules(discount=0.75), Perturbation(3, 0.2, (1, 0))
    arenas = [Arena(rules, 100_000, {1: Fixed(share)}, wrapper=wrapper) for share in (0, 1)]
    arenas.insert(1, Arena(EXPLOITED, 100_000))
    tables = last_tables(arenas, range(3))
    grudging, plain, kind = (a.as_played(t) for a, t in zip(arenas, tables, strict=True))
    first = states_of(rules).start[0]
    assert grudging[0, first, 0] < 0.1 < 0.9 < kind[0, first, 0]
    assert (plain == JaxPpo().train(Arena(EXPLOITED, 100_000), 1)).all()


@pytest.mark.slow
def test_a_single_round_with_memory_and_three_players_is_enough_to_run():
    arena = Arena(CATALOGUE["memory three"], 1)
    before, after = JaxPpo().learn(arena, 0, 20)
    assert arena.played == 1
    assert np.allclose(after.sum(axis=-1), 1)
    assert (before != after).any()


@pytest.mark.slow
@pytest.mark.parametrize("sharing", ["dictator", "ultimatum"])
def test_runs_away_from_a_boundary_end_in_an_equilibrium(sharing):
    points = np.random.default_rng(1).uniform([-0.96, 0.18], [0.96, 0.98], size=(150, 2))
    games = [Rules(s, 0.5, discount, sharing=sharing) for s, discount in points]
    games = [rules for rules in games if margin(rules) > 0.05][:104]
    tables = last_tables([Arena(rules, 200_000) for rules in games], range(104))
    held = [judge(states_of(r), t).is_equilibrium for r, t in zip(games, tables, strict=True)]
    assert np.mean(held) >= 0.99


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs to choose its cores")
def test_a_run_does_not_depend_on_the_number_of_cores():
    code = """
import os, sys
os.sched_setaffinity(0, [max(os.sched_getaffinity(0))] if "one" in sys.argv else range(64))
from gathershare.agents.deep.learners import JaxPpo
from gathershare.envs import Arena, Rules
rules = Rules(sharing="ultimatum", memory=1, health_levels=4, threshold=0.2)
print(JaxPpo().train(Arena(rules, 13_000), 0).tobytes().hex())
"""
    command = [sys.executable, "-c", code]
    one, every = (subprocess.check_output([*command, cores]) for cores in ("one", "every"))
    assert bool(one == every)
