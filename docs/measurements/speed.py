"""Steps and rounds a second, ours against others', on one core and in one run: `make bench`.

Every contestant runs for a moment in turn, several times over, and its median counts.
"""

import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pettingzoo
from empty_env import EmptyAec, EmptyParallel
from hand_vectorised import hand_vectorised

from gathershare.agents.meeting import train_with_partner
from gathershare.agents.tabular.q_learning import QLearning
from gathershare.agents.tabular.wolf_phc import WolfPhc
from gathershare.envs import Rules, Variant, batched_env, env, parallel_env
from gathershare.envs.arena.arena import Arena
from gathershare.envs.variants import Impunity
from gathershare.experiments.reporting import terminal

Work = Callable[[], int]
"""Does some work, and returns how many steps or rounds that was."""

REPEATS = 11
SECONDS = 0.25
GAMES = 8192
STEPS = 1000
_COMPARISONS = (
    ("AEC", "rock-paper-scissors, AEC"),
    ("AEC, one episode", "empty AEC"),
    ("parallel", "rock-paper-scissors, parallel"),
    ("parallel, one episode", "empty parallel"),
    ("batched", "parallel"),
    ("JAX", "JaxMARL's coin game"),
    ("Q kernel", "OpenSpiel's Q-learners"),
    ("Q kernel", "hand-vectorised loop"),
    ("Q kernel, ultimatum", "hand-vectorised loop"),
    ("Q kernel, noise", "hand-vectorised loop"),
    ("Q kernel, three players", "hand-vectorised loop"),
    ("Q kernel, memory", "hand-vectorised loop"),
    ("q against wolf", "OpenSpiel's Q-learners"),
    ("AEC, two worlds", "AEC, one episode"),
    ("parallel, two worlds", "parallel, one episode"),
    ("batched, two worlds", "batched"),
    ("JAX, two worlds", "JAX"),
    ("Q kernel, impunity", "Q kernel, ultimatum"),
    ("Q kernel, two worlds", "Q kernel, memory"),
)


@dataclass(frozen=True)
class Weather(Variant):
    """The paper's game in two worlds that differ in name alone, so that episodes last as long.

    A variant with one world steps through the same code as the paper's game.
    """

    worlds = ("dry", "wet")

    def next_world(self, rules: Rules, world: str, food: float, split: int, answer: int) -> Any:
        return {"dry": 0.7, "wet": 0.3}


def _moves(seed: int) -> "cycle[int]":
    return cycle(np.random.default_rng(seed).integers(2, size=10_007).tolist())


def _aec(game: Any, seed: int) -> Work:
    moves = _moves(seed)
    game.reset(seed=seed)

    def episode() -> int:
        steps = 0
        game.reset()
        for _ in game.agent_iter():
            _, _, terminated, truncated, _ = game.last()
            game.step(None if terminated or truncated else next(moves))
            steps += not (terminated or truncated)
        return steps

    return episode


def _parallel(game: Any, seed: int) -> Work:
    moves = _moves(seed)
    game.reset(seed=seed)

    def episode() -> int:
        steps = 0
        game.reset()
        while game.agents:
            game.step({agent: next(moves) for agent in game.agents})
            steps += 1
        return steps

    return episode


def _batched(seed: int, **fields: Any) -> Work:
    games = batched_env(GAMES, **fields)
    games.reset(seed)
    moves = cycle(np.random.default_rng(seed).integers(2, size=(7, GAMES, 2)))
    return lambda: len(games.step(next(moves))[0])


def _endless_aec(game: Any, seed: int) -> Work:
    moves = _moves(seed)
    game.reset(seed=seed)

    def steps() -> int:
        for _ in game.agent_iter(STEPS):
            _, _, terminated, truncated, _ = game.last()
            game.step(None if terminated or truncated else next(moves))
        return STEPS

    return steps


def _endless_parallel(game: Any, seed: int) -> Work:
    moves = _moves(seed)
    game.reset(seed=seed)

    def steps() -> int:
        for _ in range(STEPS):
            game.step({agent: next(moves) for agent in game.agents})
        return STEPS

    return steps


def _q_kernel(seed: int, **fields: Any) -> Work:
    """A job of runs as `train` does it, set-up and checkpoints included."""
    learner = QLearning()
    rules = Rules(**fields)

    def job() -> int:
        arenas = [Arena(rules, learner.default_rounds) for _ in range(learner.runs_at_once(rules))]
        histories = learner.learn_together(arenas, range(seed, seed + len(arenas)), 10)
        return sum(history.rounds[-1] for history in histories)

    return job


def _meeting(seed: int) -> Work:
    """A run of `q` against `wolf`, in which both learn."""
    learner = QLearning()

    def run() -> int:
        arena = Arena(Rules(), learner.default_rounds)
        train_with_partner(learner, WolfPhc(), 0, arena, seed, 10)
        return arena.played

    return run


def _open_spiel(seed: int) -> Work:
    from open_spiel.python import rl_environment
    from open_spiel.python.algorithms.tabular_qlearner import QLearner

    np.random.seed(seed)  # OpenSpiel's learners draw from the global generator.
    game = rl_environment.Environment("matrix_pd")
    learners = [QLearner(player_id=seat, num_actions=2) for seat in range(2)]

    def one_round() -> int:
        start = game.reset()
        end = game.step([learner.step(start).action for learner in learners])
        for learner in learners:
            learner.step(end)
        return 1

    return one_round


def _rate(work: Work) -> float:
    done = 0
    start = time.perf_counter()
    while (elapsed := time.perf_counter() - start) < SECONDS:
        done += work()
    return done / elapsed


def _as_ratio(ratio: float) -> str:
    if ratio >= 2:
        return f"{ratio:,.1f}"
    return f"{ratio:.2f}" if ratio >= 0.5 else f"1/{1 / ratio:.1f}"


def main(seed: int = 0) -> None:
    """Measure, and print each of our speeds beside another."""
    if hasattr(os, "sched_setaffinity"):  # JAX would take every core.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax_speed

    # With this abundance every split feeds, so the episode never ends.
    endless: dict[str, Any] = {"horizon": "fixed", "max_cycles": 10**15, "abundance": 3}
    contestants = {
        "AEC": _aec(env(), seed),
        "rock-paper-scissors, AEC": _aec(pettingzoo.make("aec", "classic/rps-v2"), seed),
        "AEC, one episode": _endless_aec(env(**endless), seed),
        "empty AEC": _endless_aec(EmptyAec(), seed),
        "parallel": _parallel(parallel_env(), seed),
        "rock-paper-scissors, parallel": _parallel(
            pettingzoo.make("parallel", "classic/rps-v2"), seed
        ),
        "parallel, one episode": _endless_parallel(parallel_env(**endless), seed),
        "empty parallel": _endless_parallel(EmptyParallel(), seed),
        "batched": _batched(seed),
        "JAX": jax_speed.ours(seed),
        "JaxMARL's coin game": jax_speed.coin_game(seed),
        "Q kernel": _q_kernel(seed),
        "Q kernel, ultimatum": _q_kernel(seed, sharing="ultimatum"),
        "Q kernel, noise": _q_kernel(seed, noise=0.2),
        "Q kernel, three players": _q_kernel(seed, players=3),
        "Q kernel, memory": _q_kernel(seed, memory=1),
        "AEC, two worlds": _endless_aec(env(**endless, variant=Weather()), seed),
        "parallel, two worlds": _endless_parallel(parallel_env(**endless, variant=Weather()), seed),
        "batched, two worlds": _batched(seed, variant=Weather()),
        "JAX, two worlds": jax_speed.ours(seed, variant=Weather()),
        "Q kernel, impunity": _q_kernel(seed, sharing="ultimatum", variant=Impunity()),
        "Q kernel, two worlds": _q_kernel(seed, variant=Weather()),
        "q against wolf": _meeting(seed),
        "OpenSpiel's Q-learners": _open_spiel(seed),
        "hand-vectorised loop": hand_vectorised(seed),
    }
    for work in contestants.values():
        work()  # Compiles.
    turns = [{name: _rate(work) for name, work in contestants.items()} for _ in range(REPEATS)]
    rates = {name: f"{statistics.median(one[name] for one in turns):,.0f}" for name in contestants}
    rows = []
    for ours, theirs in _COMPARISONS:
        ratio = statistics.median(one[ours] / one[theirs] for one in turns)
        rows.append([ours, rates[ours], theirs, rates[theirs], _as_ratio(ratio)])
    terminal.show(terminal.Table(["ours", "a second", "against", "a second", "ratio"], rows))


if __name__ == "__main__":
    main()
