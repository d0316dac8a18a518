"""Many runs of a JAX learner side by side, each with the result that it would have alone.

Rounding depends on how code is compiled. So every run goes through the same compiled code, in a
batch that is padded to a fixed size, whatever its neighbours and its checkpoints are.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.views.jax_stack import stack


class PureFunctions(Protocol):
    """Pure functions for one run, on a hashable object. `task` and `progress` are pytrees."""

    def begin(self, task: Any) -> Any:
        """The progress before any update."""

    def update(self, task: Any, progress: Any, done: jax.Array) -> Any:
        """The progress after one more update."""

    def logits(self, task: Any, progress: Any) -> jax.Array:
        """What a checkpoint records."""


def logits_at(
    functions: PureFunctions, tasks: Sequence[Any], marks: Sequence[int], width: int, x64: bool
) -> list[Array]:
    """For each task, its [checkpoint, ...] logits after each of `marks` updates."""
    alike = defaultdict(list)
    for number, task in enumerate(tasks):
        alike[jax.tree.structure(task)].append(number)
    found: dict[int, Array] = {}
    cpu = jax.devices("cpu")[0]
    with jax.enable_x64(x64), jax.default_device(cpu), threadpool_limits(1, user_api="blas"):
        for numbers in alike.values():
            for first in range(0, len(numbers), width):
                batch = numbers[first : first + width]
                padded = stack([tasks[number] for number in np.resize(batch, width)])
                found.update(zip(batch, _train(functions, padded, marks), strict=False))
    return [found[number] for number in range(len(tasks))]


def _train(functions: PureFunctions, tasks: Any, marks: Sequence[int]) -> Array:
    progress = _begin(functions, tasks)
    done = 0
    checkpoints = []
    for mark in marks:
        progress, logits = _advance(functions, tasks, progress, done, mark)
        checkpoints.append(np.asarray(logits, float))
        done = mark
    if not np.isfinite(checkpoints).all():
        raise BadInput("the logits overflowed: the steps or the rewards are too large")
    return np.stack(checkpoints, axis=1)


@partial(jax.jit, static_argnums=0)
def _begin(functions: PureFunctions, tasks: Any) -> Any:
    return jax.vmap(functions.begin)(tasks)


@partial(jax.jit, static_argnums=0, compiler_options={"xla_cpu_multi_thread_eigen": False})
def _advance(functions: PureFunctions, tasks: Any, progress: Any, start: int, stop: int) -> Any:
    def update(done: jax.Array, progress: Any) -> Any:
        return jax.vmap(functions.update, (0, 0, None))(tasks, progress, done)

    progress = jax.lax.fori_loop(start, stop, update, progress)
    return progress, jax.vmap(functions.logits)(tasks, progress)
