"""The global generators of Python, NumPy and PyTorch, for code that draws from them."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from gathershare.agents.global_settings import once_imported, restored_start_method


def seed_globals(seed: int) -> None:
    """Seed Python, NumPy and, if it is imported, PyTorch."""
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed them, PyTorch even if it is imported later, and put them back afterwards.

    PyTorch gets one thread, which is the fastest for small networks and keeps results from
    depending on the cores.
    """
    with restored_start_method(), ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())

        def take_over(torch: Any) -> None:
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
            torch.manual_seed(seed)

        with once_imported("torch", take_over):
            seed_globals(seed)
            yield
