"""The environments that `make_env` can make, and the options that each of them takes."""

from functools import partial
from typing import TYPE_CHECKING, Any

from gathershare.envs.apis.all_seats import AllSeatsEnv
from gathershare.envs.apis.batched import BatchedEnv
from gathershare.envs.apis.jax_loader import jax_env
from gathershare.envs.apis.pettingzoo_envs import GatheringSharing, ParallelGatheringSharing
from gathershare.envs.apis.single_seat import SingleSeatEnv
from gathershare.envs.apis.single_seat_vector import VectorEnv
from gathershare.envs.arena.edited_games import EditedGame, EditedGames, record_moves
from gathershare.envs.arena.games import SINGLE_SEAT_APIS, ArenaGame, ArenaGames, use_of
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.horizon import DEFAULT_CYCLES

if TYPE_CHECKING:
    from gathershare.envs.arena.arena import Arena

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


def new_env(arena: "Arena", api: str, options: dict[str, Any]) -> Any:
    """An environment that plays in an arena."""
    options = _checked_options(arena, api, options)
    if api == "jax":
        return _jax_env(arena, options)
    if "games" in options:
        env = _many_games(arena, api, options.pop("games"), options)
    else:
        env = _one_game(arena, api, options)
    is_pettingzoo = api in ("aec", "parallel")
    for space in env.action_spaces.values() if is_pettingzoo else [env.action_space]:
        space.seed(arena.seed_for_space())
    if arena.tallies:
        record_moves(env, "step_async" if api == "sb3" else "step", arena)
    return env


def _checked_options(arena: "Arena", api: str, options: dict[str, Any]) -> dict[str, Any]:
    """The learner's options, with the task's time limit and the default seat."""
    validation.choice("api", api, _OPTIONS)
    options = {name: value for name, value in options.items() if value is not None}
    for name in options:
        takers = [repr(other) for other in _OPTIONS if name in _OPTIONS[other]]
        if takers and name not in _OPTIONS[api]:
            raise BadInput(f"make_env({api!r}) takes no {name}=; only {', '.join(takers)} do")
    validation.known_keys("option of make_env", options, _COMMON_OPTIONS + _OPTIONS[api])
    if "games" not in options and (api in ("batched", "sb3") or "autoreset_mode" in options):
        raise BadInput(f"make_env({api!r}) needs games=, the number of games to play at once")
    perturbation = arena.perturbation
    if perturbation.changes_rewards and "render_mode" in options:
        raise BadInput("this task scales its rewards or adds noise, which rendering would undo")
    if perturbation.max_cycles and options.get("horizon") == "fixed":
        asked = validation.integer("max_cycles", options.get("max_cycles", DEFAULT_CYCLES), 1)
        options["max_cycles"] = min(asked, perturbation.max_cycles)
    if api in SINGLE_SEAT_APIS:
        options.setdefault("seat", min(arena.seats, default=0))
    return options


def _one_game(arena: "Arena", api: str, options: dict[str, Any]) -> Any:
    views: dict[str, Any] = {
        "aec": GatheringSharing,
        "parallel": ParallelGatheringSharing,
        "multi": AllSeatsEnv,
        "gymnasium": SingleSeatEnv,
    }
    game = EditedGame if arena.perturbation.edits else ArenaGame
    engine = partial(game, arena, "parallel" if api == "multi" else api)
    return views[api](arena._rules, _engine=engine, **options)


def _many_games(arena: "Arena", api: str, games: int, options: dict[str, Any]) -> Any:
    view: Any = BatchedEnv if api == "batched" else VectorEnv
    if api == "sb3":
        validation.require_extra("stable_baselines3", "ppo", "make_env('sb3')")
        from gathershare.envs.sb3 import VecEnv

        view = VecEnv
    engine = partial(EditedGames if arena.perturbation.edits else ArenaGames, arena, api)
    return view(games, arena._rules, _engine=engine, **options)


def _jax_env(arena: "Arena", options: dict[str, Any]) -> Any:
    if len(arena.partner_seats) > arena.scripted.sum():
        raise BadInput(
            "a partner who learns cannot play inside compiled JAX code: use a fixed partner, "
            "or make_env('batched', games=...)"
        )
    if arena.perturbation.edits:
        raise BadInput("this probe edits the game as it is played, which cannot be done in JAX")
    env = jax_env(arena._rules, _arena=arena, **options)
    horizon, form = options.get("horizon", "random"), options.get("observation", "box")
    arena.note_use(use_of("jax", arena._rules, horizon, form))
    return env
