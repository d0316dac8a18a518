"""The environments that `make_env` can make, and the options that each of them takes."""

from functools import partial
from typing import Any

from gathershare.envs.apis.all_seats import AllSeatsEnv
from gathershare.envs.apis.batched import BatchedEnv
from gathershare.envs.apis.jax_loader import jax_env
from gathershare.envs.apis.pettingzoo_envs import GatheringSharing, ParallelGatheringSharing
from gathershare.envs.apis.single_seat import SingleSeatEnv
from gathershare.envs.apis.single_seat_vector import VectorEnv
from gathershare.envs.arena.base import BaseArena
from gathershare.envs.arena.games import (
    SINGLE_SEAT_APIS,
    ArenaGame,
    ArenaGames,
    WrappedGame,
    WrappedGames,
    use_of,
)
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.arena.wrappers import overrides
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.preferences import BySeat

_COMMON_OPTIONS = ("horizon", "max_cycles", "observation")
_OPTIONS = {
    "aec": ("render_mode",),
    "parallel": ("render_mode",),
    "multi": ("render_mode",),
    "batched": ("games",),
    "jax": ("world_state",),
    "gymnasium": ("seat", "partner", "render_mode", "games", "autoreset_mode"),
    "sb3": ("seat", "partner", "render_mode", "games"),
}


def new_env(arena: BaseArena, api: str, options: dict[str, Any]) -> Any:
    """An environment that plays in an arena, with options that have been checked."""
    if "games" in options:
        env = _many_games(arena, api, options.pop("games"), options)
    else:
        env = _one_game(arena, api, options)
    is_pettingzoo = api in ("aec", "parallel")
    for space in env.action_spaces.values() if is_pettingzoo else [env.action_space]:
        space.seed(arena.seed_for_space())
    for wrapper in arena.wrappers:
        wrapper.environment(api, env)
    return env


def checked_options(arena: BaseArena, api: str, options: dict[str, Any]) -> dict[str, Any]:
    """The learner's options, as the wrappers change them, with the default seat."""
    validation.choice("api", api, _OPTIONS)
    options = {name: value for name, value in options.items() if value is not None}
    for name in options:
        takers = [repr(other) for other in _OPTIONS if name in _OPTIONS[other]]
        if takers and name not in _OPTIONS[api]:
            raise BadInput(f"make_env({api!r}) takes no {name}=; only {', '.join(takers)} do")
    validation.known_keys("option of make_env", options, _COMMON_OPTIONS + _OPTIONS[api])
    if "games" not in options and (api in ("batched", "sb3") or "autoreset_mode" in options):
        raise BadInput(f"make_env({api!r}) needs games=, the number of games to play at once")
    for wrapper in arena.wrappers:
        options = wrapper.options(api, options)
    if api in SINGLE_SEAT_APIS:
        options.setdefault("seat", min(arena.seats, default=0))
    return options


def _changes_episodes(arena: BaseArena) -> bool:
    return overrides(arena.wrappers, "restarts", "start", "observation")


def _one_game(arena: BaseArena, api: str, options: dict[str, Any]) -> Any:
    views: dict[str, Any] = {
        "aec": GatheringSharing,
        "parallel": ParallelGatheringSharing,
        "multi": AllSeatsEnv,
        "gymnasium": SingleSeatEnv,
    }
    game = WrappedGame if _changes_episodes(arena) else ArenaGame
    engine = partial(game, arena, "parallel" if api == "multi" else api)
    return views[api](arena._rules, _engine=engine, **options)


def _many_games(arena: BaseArena, api: str, games: int, options: dict[str, Any]) -> Any:
    view: Any = BatchedEnv if api == "batched" else VectorEnv
    if api == "sb3":
        validation.require_extra("stable_baselines3", "ppo", "make_env('sb3')")
        from gathershare.envs.sb3 import VecEnv

        view = VecEnv
    engine = partial(WrappedGames if _changes_episodes(arena) else ArenaGames, arena, api)
    return view(games, arena._rules, _engine=engine, **options)


def new_jax_env(
    arena: BaseArena, options: dict[str, Any], preferences: BySeat, perturbation: Perturbation
) -> Any:
    """A JAX environment. It cannot call wrappers, so it takes the data that they are made from."""
    if arena.turns or len(arena.partner_seats) > arena.scripted.sum():
        raise BadInput(
            "a partner who learns cannot play inside compiled JAX code: use a fixed partner, "
            "or make_env('batched', games=...)"
        )
    validation.require_extra("jax", "jax", "jax_env")
    from gathershare.envs.apis.jax_game import JaxSetup

    setup = JaxSetup.of(arena.script, arena.scripted, preferences, perturbation)
    env = jax_env(arena._rules, _setup=setup, _hides_rules=arena.hides_rules, **options)
    horizon, form = options.get("horizon", "random"), options.get("observation", "box")
    arena.note_use(use_of("jax", arena._rules, horizon, form))
    return env
