"""Steps and rounds a second, ours against others', on one core and in one run: `make bench`.

Every contestant runs for a moment in turn, several times over, and its median counts.
"""

import statistics
import time
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numba
import numpy as np
import pettingzoo

from gathershare.agents.tabular.q_learning import QLearning
from gathershare.envs import Rules, batched_env, env, parallel_env
from gathershare.envs.core.arrays import Array
from gathershare.envs.views.arena import Arena
from gathershare.experiments.reporting import terminal

Work = Callable[[], int]
"""Does some work, and returns how many steps or rounds that was."""

REPEATS, SECONDS, GAMES = 7, 0.4, 8192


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


def _q_kernel(seed: int) -> Work:
    def run() -> int:
        arena = Arena(Rules(), QLearning.default_rounds)
        QLearning().train(arena, seed)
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


@numba.njit(fastmath=True, error_model="numpy")  # type: ignore[untyped-decorator]
def _lanes(q: Array, turn: Array, bits: Array, rounds: int) -> None:
    """Q-learning on the default game alone, one independent run in each SIMD lane.

    It is a yardstick, not a learner that we ship: the rules are built in, the rates are constant,
    and each player has just three values (equal, unequal, bystander).
    """
    f, u = np.float32, np.uint32
    for _ in range(rounds):
        for k in range(len(bits)):
            x = bits[k]
            x = u(x ^ u(x << u(13)))
            x = u(x ^ (x >> u(17)))
            bits[k] = x = u(x ^ u(x << u(5)))
            first, following = turn[k] != 0, (x & u(1)) != 0
            e0, u0, b0, e1, u1, b1 = q[0, k], q[1, k], q[2, k], q[3, k], q[4, k], q[5, k]
            keen = u0 > e0 if first else u1 > e1
            selfish = (x & u(2)) != 0 if x < u(2**32 // 10) else keen
            carried = f(0.0) if selfish & (first != following) else f(0.9)
            taken = f(0.25) if selfish else f(0.0)
            taken = taken if first else -taken
            t0 = f(0.5) + taken + carried * (max(e0, u0) if following else b0)
            t1 = f(0.5) - taken + carried * (b1 if following else max(e1, u1))
            q[0, k] = e0 + f(0.01) * (t0 - e0) * f(first & (not selfish))
            q[1, k] = u0 + f(0.01) * (t0 - u0) * f(first & selfish)
            q[2, k] = b0 + f(0.01) * (t0 - b0) * f(not first)
            q[3, k] = e1 + f(0.01) * (t1 - e1) * f((not first) & (not selfish))
            q[4, k] = u1 + f(0.01) * (t1 - u1) * f((not first) & selfish)
            q[5, k] = b1 + f(0.01) * (t1 - b1) * f(first)
            turn[k] = u(following if carried > 0 else (x & u(4)) != 0)


def _hand_vectorised(seed: int) -> Work:
    bits = np.random.default_rng(seed).integers(1, 2**32, size=512, dtype=np.uint32)
    q, turn = np.zeros((6, len(bits)), np.float32), bits & np.uint32(1)

    def run() -> int:
        _lanes(q, turn, bits, 2000)
        return 2000 * len(bits)

    return run


def _rate(work: Work) -> float:
    done, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < SECONDS:
        done += work()
    return done / elapsed


def main(seed: int = 0) -> None:
    """Measure, and print each ratio beside its target."""
    contestants = {
        "AEC": _aec(env(), seed),
        "rock-paper-scissors, AEC": _aec(pettingzoo.make("aec", "classic/rps-v2"), seed),
        "parallel": _parallel(parallel_env(), seed),
        "rock-paper-scissors, parallel": _parallel(
            pettingzoo.make("parallel", "classic/rps-v2"), seed
        ),
        "batched": _batched(seed),
        "Q kernel": _q_kernel(seed),
        "OpenSpiel's Q-learners": _open_spiel(seed),
        "hand-vectorised loop": _hand_vectorised(seed),
    }
    for work in contestants.values():
        work()  # Compiles.
    rounds = [{name: _rate(work) for name, work in contestants.items()} for _ in range(REPEATS)]
    rates = {name: statistics.median(one[name] for one in rounds) for name in contestants}
    rates["20 million"] = 20e6
    rows = []
    for ours, theirs, target in (
        ("AEC", "rock-paper-scissors, AEC", 2),
        ("parallel", "rock-paper-scissors, parallel", 5),
        ("batched", "20 million", 1),
        ("Q kernel", "OpenSpiel's Q-learners", 3000),
        ("Q kernel", "hand-vectorised loop", 0),
    ):
        ratio = rates[ours] / rates[theirs]
        verdict = f"{target:,}: {'met' if ratio >= target else 'MISSED'}" if target else "none"
        speeds = f"{rates[ours]:,.0f}", theirs, f"{rates[theirs]:,.0f}"
        rows.append([ours, *speeds, f"{ratio:,.2f}", verdict])
    terminal.print_table(["ours", "a second", "against", "a second", "ratio", "target"], rows)


if __name__ == "__main__":
    main()
