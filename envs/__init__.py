"""The gathering-sharing game. Importing this registers it with PettingZoo and Gymnasium."""

from typing import TYPE_CHECKING

import gymnasium
import pettingzoo

from gathershare.envs.apis.pettingzoo_envs import GatheringSharing, ParallelGatheringSharing
from gathershare.envs.core.errors import BudgetSpent
from gathershare.envs.core.observations import read_observation
from gathershare.envs.moved import register_old_modules
from gathershare.envs.on_demand import on_demand
from gathershare.envs.preferences import Preferences
from gathershare.envs.rules import Rules
from gathershare.envs.variant import Variant

if TYPE_CHECKING:
    from gathershare.envs.apis.batched import BatchedEnv as batched_env
    from gathershare.envs.apis.jax_loader import jax_env
    from gathershare.envs.arena.arena import Arena
else:
    __getattr__, __dir__ = on_demand(
        __name__,
        {
            "gathershare.envs.apis.batched": ["BatchedEnv as batched_env"],
            "gathershare.envs.apis.jax_loader": ["jax_env"],
            "gathershare.envs.arena.arena": ["Arena"],
        },
    )

__all__ = [
    "Arena",
    "BudgetSpent",
    "Preferences",
    "Rules",
    "Variant",
    "batched_env",
    "env",
    "jax_env",
    "parallel_env",
    "raw_env",
    "read_observation",
]

# The environment checks its own actions and call order, so `env` needs no wrappers.
env = raw_env = GatheringSharing
parallel_env = ParallelGatheringSharing
register_old_modules()

if hasattr(pettingzoo, "register"):  # PettingZoo has a registry from 1.27 on.
    pettingzoo.register("aec", "gathershare/gathering_sharing-v0", env)
    pettingzoo.register("parallel", "gathershare/gathering_sharing-v0", parallel_env)
gymnasium.register(
    "gathershare/GatheringSharing-v0",
    entry_point="gathershare.envs.apis.single_seat:SingleSeatEnv",
    vector_entry_point="gathershare.envs.apis.single_seat_vector:VectorEnv",
)
gymnasium.register(
    "gathershare/GatheringSharingMulti-v0",
    entry_point="gathershare.envs.apis.all_seats:AllSeatsEnv",
    disable_env_checker=True,  # The checker expects one reward, not a list.
)
