from dataclasses import replace

import numpy as np
import pytest
from games import CATALOGUE, EXPLOITED, GENEROUS, SELFISH

from gathershare.agents import Fixed, QAgent, train_q_agents
from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.tabular import compiled
from gathershare.agents.tabular.optimist import Optimist
from gathershare.agents.tabular.q_learning import Hysteretic, QLearning
from gathershare.agents.tabular.wolf_kernel import climb
from gathershare.envs import Rules, env
from gathershare.envs.core.states import states_of
from gathershare.envs.theory import evaluate
from gathershare.envs.theory.verdict import judge
from gathershare.envs.views.arena import Arena, setup_of
from gathershare.envs.views.wrapper import Wrapper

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
    learner = QLearning(**QLearning.defaults_of_version_1)
    *_, kernel_q = learner.q_tables(Arena(rules, rounds), compiled.generator(7), 3)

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
    luck = Replay([first])
    game._game.draw = luck.random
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


@pytest.mark.parametrize("name", ["default", "graded ultimatum", "three", "memory ultimatum"])
@pytest.mark.parametrize("algo", ["q", "hysteretic", "wolf", "optimist", "ppo"])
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


@pytest.mark.parametrize("algo", ["q", "wolf", "optimist"])
def test_tabular_learners_see_through_a_disguise(algo):
    wrapper = Wrapper(reward_scale=50, reward_noise=0.2 * (algo != "optimist"), splits=(1, 0))
    arena = Arena(EXPLOITED, 200_000, wrapper=wrapper)
    table = setup_of(arena).as_played(LEARNERS[algo]().train(arena, 0))
    assert judge(states_of(EXPLOITED), table).matches_theory


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    (cache,) = [getattr(caching, n) for n in ("CacheImpl", "_CacheImpl") if hasattr(caching, n)]
    monkeypatch.setattr(cache, "_locator_classes", [])  # What numba finds in a read-only install.
    assert compiled.cached(lambda x: x + 1)(1) == 2
