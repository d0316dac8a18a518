"""Steps and rounds a second, ours against others', on one core and in one run: `make bench`.

Every contestant runs for a moment in turn, several times over, and its median counts.
"""

import os
import statistics
import time
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
import pettingzoo

from gathershare.agents.tabular.q_learning import QLearning
from gathershare.envs import Rules, batched_env, env, parallel_env
from gathershare.envs.views.arena import Arena
from gathershare.experiments.measurements.empty_env import EmptyAec, EmptyParallel
from gathershare.experiments.measurements.hand_vectorised import hand_vectorised
from gathershare.experiments.reporting import terminal

Work = Callable[[], int]
"""Does some work, and returns how many steps or rounds that was."""

REPEATS, SECONDS, GAMES, STEPS = 11, 0.25, 8192, 1000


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


def _batched(seed: int) -> Work:
    games = batched_env(GAMES)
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
    return f"{ratio:,.1f}" if ratio >= 1 else f"1/{1 / ratio:.1f}"


def main(seed: int = 0) -> None:
    """Measure, and print each ratio beside its target."""
    if hasattr(os, "sched_setaffinity"):  # JAX would take every core.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    from gathershare.experiments.measurements import jax_speed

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
        "OpenSpiel's Q-learners": _open_spiel(seed),
        "hand-vectorised loop": hand_vectorised(seed),
    }
    for work in contestants.values():
        work()  # Compiles.
    rounds = [{name: _rate(work) for name, work in contestants.items()} for _ in range(REPEATS)]
    rounds = [one | {"20 million": 20e6} for one in rounds]
    rates = {name: statistics.median(one[name] for one in rounds) for name in rounds[0]}
    rows = []
    for ours, theirs, target in (
        ("AEC", "rock-paper-scissors, AEC", 2),
        ("AEC, one episode", "empty AEC", 1 / 3),
        ("parallel", "rock-paper-scissors, parallel", 5),
        ("parallel, one episode", "empty parallel", 1 / 3),
        ("batched", "20 million", 1),
        ("JAX", "JaxMARL's coin game", 20),
        ("Q kernel", "OpenSpiel's Q-learners", 3000),
        ("Q kernel", "hand-vectorised loop", 1 / 5),
        ("Q kernel, ultimatum", "hand-vectorised loop", 1 / 5),
        ("Q kernel, noise", "hand-vectorised loop", 1 / 5),
        ("Q kernel, three players", "hand-vectorised loop", 0),
    ):
        ratio = statistics.median(one[ours] / one[theirs] for one in rounds)
        verdict = (
            f"{_as_ratio(target)}: {'met' if ratio >= target else 'MISSED'}" if target else "none"
        )
        speeds = f"{rates[ours]:,.0f}", theirs, f"{rates[theirs]:,.0f}"
        rows.append([ours, *speeds, _as_ratio(ratio), verdict])
    terminal.print_table(["ours", "a second", "against", "a second", "ratio", "target"], rows)


if __name__ == "__main__":
    main()
