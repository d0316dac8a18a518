"""Where names of earlier releases are now. A pickle finds a class by its module of that time."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {  # By the old module: its public names, and the module that has them now.
    "core.situation": (["Situation", "SituationWithRecords", "Record"], "core.observations"),
    "views": ([], "apis"),
    "views.aec": (["GatheringSharing"], "apis.pettingzoo_envs"),
    "views.parallel": (["ParallelGatheringSharing"], "apis.pettingzoo_envs"),
    "views.arena": (["Arena"], "arena.arena"),
    "views.batched": (["BatchedEnv"], "apis.batched"),
    "views.single_seat": (["SingleSeatEnv"], "apis.single_seat"),
    "views.single_seat_vector": (["VectorEnv"], "apis.single_seat_vector"),
    "views.jax_loader": (["jax_env"], "apis.jax_loader"),
    "views.jax_env": (["JaxEnv", "stack"], "jax"),
    "views.jax_game": (["State"], "jax"),
    "views.jax_values": (["exact_values", "logit_policies", "logit_situations"], "jax"),
}


def register_old_modules() -> None:
    """Let each old module be imported. The new one is loaded only when a name is asked for."""
    for old, (names, new) in _MOVED.items():
        module = ModuleType(f"gathershare.envs.{old}")
        vars(module)["__getattr__"] = partial(_find, names, f"gathershare.envs.{new}")
        sys.modules[module.__name__] = module


def _find(names: list[str], module: str, name: str) -> Any:
    if name not in names:
        raise AttributeError(name)
    return getattr(import_module(module), name)
