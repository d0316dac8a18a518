"""Many runs of a JAX learner side by side, each with the result that it would have alone.

Rounding depends on how code is compiled. So every run goes through the same compiled code, in a
batch that is padded to a fixed size, whatever its neighbours and its checkpoints are.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any, Protocol

import jax
import numpy as np
from jax._src import xla_bridge
from jax.extend.backend import clear_backends
from threadpoolctl import threadpool_limits

from gathershare.envs.apis.jax_env import layout, stack
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput


class PureFunctions(Protocol):
    """Pure functions for one run, on a hashable object. `run` and `progress` are pytrees."""

    def begin(self, run: Any) -> Any:
        """The progress before any update."""

    def update(self, run: Any, progress: Any, done: jax.Array) -> Any:
        """The progress after one more update."""

    def logits(self, run: Any, progress: Any) -> jax.Array:
        """What a checkpoint records."""


def logits_at(
    functions: PureFunctions, runs: Sequence[Any], stops: Sequence[int], width: int, x64: bool
) -> list[Array]:
    """For each run, its [checkpoint, ...] logits after each of `stops` updates."""
    alike = defaultdict(list)
    for number, run in enumerate(runs):
        alike[layout(run)].append(number)
    found: dict[int, Array] = {}
    with _on_cpu(), jax.enable_x64(x64), threadpool_limits(1, user_api="blas"):
        for numbers in alike.values():
            for first in range(0, len(numbers), width):
                batch = numbers[first : first + width]
                padded = stack([runs[number] for number in np.resize(batch, width)])
                found.update(zip(batch, _train(functions, padded, stops), strict=False))
    return [found[number] for number in range(len(runs))]


@contextmanager
def _on_cpu() -> Iterator[None]:
    """Compute on the CPU without opening an accelerator, which would claim its memory.

    JAX opens all its platforms at its first computation. If that is still to come, we let it open
    the CPU alone and close it afterwards, so that the user's own JAX code still finds its GPU.
    """
    config: Any = jax.config
    platforms = config.jax_platforms
    narrows = platforms != "cpu" and _has_plugin() and not xla_bridge.backends_are_initialized()
    if narrows:
        config.update("jax_platforms", "cpu")
    try:
        with jax.default_device(jax.devices("cpu")[0]):
            yield
    finally:
        if narrows:
            # This drops the compiled code too, so we do it only where we must.
            clear_backends()  # type: ignore[no-untyped-call, unused-ignore]
            config.update("jax_platforms", platforms)


def _has_plugin() -> bool:
    """Whether JAX has a way to an accelerator. It lists "tpu" even where it has no library."""
    registered = set(xla_bridge._backend_factories) - {"cpu", "tpu"}
    return bool(registered or find_spec("jax_plugins") or find_spec("libtpu"))


def _train(functions: PureFunctions, runs: Any, stops: Sequence[int]) -> Array:
    progress = _begin(functions, runs)
    done = 0
    checkpoints = []
    for stop in stops:
        progress, logits = _advance(functions, runs, progress, done, stop)
        checkpoints.append(np.asarray(logits, float))
        done = stop
    if not np.isfinite(checkpoints).all():
        raise BadInput("the logits overflowed: the steps or the rewards are too large")
    return np.stack(checkpoints, axis=1)


@partial(jax.jit, static_argnums=0)
def _begin(functions: PureFunctions, runs: Any) -> Any:
    return jax.vmap(functions.begin)(runs)


@partial(jax.jit, static_argnums=0, compiler_options={"xla_cpu_multi_thread_eigen": False})
def _advance(functions: PureFunctions, runs: Any, progress: Any, start: int, stop: int) -> Any:
    def update(done: jax.Array, progress: Any) -> Any:
        return jax.vmap(functions.update, (0, 0, None))(runs, progress, done)

    progress = jax.lax.fori_loop(start, stop, update, progress)
    return progress, jax.vmap(functions.logits)(runs, progress)
