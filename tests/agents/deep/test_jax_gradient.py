import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from games import CATALOGUE, EXPLOITED, GENEROUS, SELFISH
from jax_look_ahead import GAME, value_a_round, verdicts

from gathershare.agents import Fixed
from gathershare.agents.deep.learners import Gradient, Lola
from gathershare.agents.meeting import train_with_partner
from gathershare.envs import Arena, Rules
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import preferences_by_seat
from gathershare.envs.theory.verdict import judge

jax = pytest.importorskip("jax")

from gathershare.agents.deep.jax_gradient import Ascent  # noqa: E402
from gathershare.envs.jax import exact_values, logit_policies  # noqa: E402


@pytest.mark.slow
def test_lola_finds_reciprocity_where_naive_learners_stay_selfish():
    assert value_a_round(verdicts(Gradient(), range(12))) == pytest.approx(0.39, abs=0.005)
    assert value_a_round(verdicts(Lola(), range(12))) == pytest.approx(0.5, abs=0.005)


@pytest.mark.slow
def test_lolas_step_is_the_formula_with_three_players():
    with jax.enable_x64(True):
        values = exact_values(CATALOGUE["three"])
        logits = np.random.default_rng(0).normal(size=values.shape)
        found = np.asarray(
            jax.jit(Ascent((1,) * 3, (1.0,) * 3, (7.0, 0.0, 3.0)).direction)(values, logits)
        )
        gradients = np.asarray(jax.jit(jax.jacrev(values))(logits))
        bends = np.asarray(jax.jit(jax.hessian(values))(logits))
    for i, look_ahead in enumerate((7, 0, 3)):
        terms = [np.tensordot(bends[j, i, :, :, j], gradients[i, j]) for j in range(3) if j != i]
        assert abs(sum(terms)).max() > 1e-5
        assert found[i] == pytest.approx(gradients[i, i] + look_ahead * sum(terms), rel=1e-9)


ULTIMATUM = Rules(0.5, discount=0.6, sharing="ultimatum")


@pytest.mark.slow
def test_lola_gets_the_equal_split_from_a_naive_learner():
    """Two naive learners end with 1.35 and 0.55 from this seed."""
    found = train_with_partner(Lola(), Gradient(), 1, Arena(ULTIMATUM, 1000), 0, 1)
    values = judge(states_of(ULTIMATUM), found.tables[-1]).values
    assert values == pytest.approx([1.25, 1.25], abs=0.01)


@pytest.mark.slow
def test_each_side_of_a_meeting_has_its_own_settings():
    lola = Lola(steps=4, step_size=3, initial_spread=0.5, look_ahead=7)
    naive = Gradient(steps=2, step_size=11, initial_spread=2)
    found = train_with_partner(lola, naive, 0, Arena(ULTIMATUM, 1000), 5, 1)
    with jax.enable_x64(True):
        exact = exact_values(ULTIMATUM)

        def values(logits):
            return exact(logits) * (1 - ULTIMATUM.discount)

        slopes, bends = jax.jit(jax.jacrev(values)), jax.jit(jax.hessian(values))
        logits = np.random.default_rng(5).normal(size=exact.shape) * [[[0.5]], [[2]]]
        for step in range(4):
            slope, bend = np.asarray(slopes(logits)), np.asarray(bends(logits))
            logits[0] += 3 * (slope[0, 0] + 7 * np.tensordot(bend[1, 0, :, :, 1], slope[0, 1]))
            if step % 2:
                logits[1] += 11 * slope[1, 1]
    assert found.tables[-1] == pytest.approx(logit_policies(ULTIMATUM, logits)[0].table, rel=1e-9)


def test_a_run_depends_on_its_game_and_seed_alone_and_plays_nothing():
    alone = Arena(GAME, 1000)
    history = next(Lola().learn_together([alone], [3], 4))
    assert (history.rounds, alone.played) == ([0, 250, 500, 750, 1000], 0)
    others = [Arena(replace(GAME, discount=k / 30), 5) for k in range(20)]
    *_, same, other = Lola().learn_together(
        [*others, Arena(GAME, 5), Arena(GAME, 5)], [3] * 21 + [4], 7
    )
    assert same.rounds == [0, 1, 2, 3, 4, 5]
    assert (same.tables[-1] == history.tables[-1]).all()
    assert (other.tables[-1] != history.tables[-1]).any()


@pytest.mark.slow
def test_naive_learners_learn_each_phase_and_answer_partners_in_one_batch():
    rich = replace(EXPLOITED, abundance=1e-3, threshold=5e-4)
    arenas = [Arena(rules, 10) for rules in (SELFISH, EXPLOITED, GENEROUS, rich)]
    arenas += [Arena(Rules(discount=0.75), 10, {1: Fixed(share)}) for share in (0, 1)]
    *free, grudging, kind = Gradient().learn_together(arenas, range(6), 1)
    for arena, history in zip(arenas, free, strict=False):
        assert judge(states_of(arena.rules), history.tables[-1]).matches_theory
    first, second = states_of(Rules()).start
    assert grudging.tables[-1, 0, first, 0] < 0.01 < 0.99 < kind.tables[-1, 0, first, 0]
    assert (kind.tables[-1, 0, second] == kind.tables[0, 0, second]).all()


@pytest.mark.slow
def test_a_wrapper_changes_nothing_that_is_played():
    rules = Rules(0.3, 0.5, 0.9, splits=3, threshold=0.35)
    wrapped = Arena(rules, 10, wrapper=Perturbation(50, 0.2, (2, 0, 1)))
    plain, by_action = (Gradient().train(arena, 0) for arena in (Arena(rules, 10), wrapped))
    assert wrapped.as_played(by_action) == pytest.approx(plain)
    assert by_action != pytest.approx(plain)


@pytest.mark.slow
def test_naive_learners_climb_their_felt_values():
    felt = preferences_by_seat(SELFISH, guilt=[0, 1])
    table = Gradient().train(Arena(SELFISH, 10, preferences=felt), 0)
    verdict = judge(states_of(SELFISH, felt), table)
    assert (verdict.phase, verdict.matches_theory) == ("exploitation", True)


@pytest.mark.slow
def test_an_accelerator_is_left_for_the_users_own_code(monkeypatch):
    code = """
import jax
from jax.extend.backend import register_backend_factory
from gathershare.agents.deep.learners import Gradient
from gathershare.agents.meeting import train_with_partner
from gathershare.envs import Arena, Rules

register_backend_factory("accelerator", lambda: print("opened"), priority=400)
Gradient(steps=2).train(Arena(Rules(), 10), 0)
print("trained")
jax.numpy.ones(2)
"""
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [b"trained", b"opened"]


def test_large_games_are_refused():
    with pytest.raises(BadInput, match="too many for gradient and lola"):
        Lola().train(Arena(Rules(players=6, memory=1), 10), 0)


def test_logits_that_overflow_are_not_passed_on():
    with pytest.raises(BadInput, match="overflowed"):
        Lola(initial_spread=1.7e308).train(Arena(GAME, 10), 0)
