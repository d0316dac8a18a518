"""A yardstick for the Q kernel: about the most that one core can do."""

from collections.abc import Callable

import numba
import numpy as np

from gathershare.envs.core.arrays import Array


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


def hand_vectorised(seed: int) -> Callable[[], int]:
    """Some work, which returns how many rounds it was."""
    bits = np.random.default_rng(seed).integers(1, 2**32, size=512, dtype=np.uint32)
    q, turn = np.zeros((6, len(bits)), np.float32), bits & np.uint32(1)

    def run() -> int:
        _lanes(q, turn, bits, 2000)
        return 2000 * len(bits)

    return run
