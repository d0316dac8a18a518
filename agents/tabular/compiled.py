"""The game as compiled learners play it: its tables, and one step through them.

The games have no time limit, whatever a perturbation's `max_cycles`: they restart only when no
reward can come again.

A round uses one row of 32-bit draws: one for each player, one for the next proposer, one for the
proposer of a restart, with noise one for each tracked health, with noisy rewards one more for
each player, and one for the next world if there are several.

A kernel is compiled for the `Shape` of a game, so that its inner loops unroll. The game's arrays
are flat, and indices are unsigned, which spares numba's test for a negative index.
"""

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from gathershare.agents.tabular import update_rules
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.states import states_of

DRAW_RANGE = 2.0**32

F = TypeVar("F", bound=Callable[..., Any])
unsigned = np.uint64


class Shape(NamedTuple):
    """What a kernel knows when it is compiled."""

    players: int
    actions: int
    noisy_healths: int
    answered: bool
    scripted: bool
    outcomes: int
    noisy_rewards: int
    worlds: int

    @property
    def width(self) -> int:
        """The draws of one round: even, so that no two rounds share a 64-bit word."""
        draws = self.players + 2 + self.noisy_healths + self.noisy_rewards
        if self.worlds > 1:
            draws += 1
        return draws + draws % 2


class GameTables(NamedTuple):
    """`States` and `Dynamics`, flattened. Chances are scaled to the range of the draws."""

    proposer: Array  # [S]
    outcome: Array  # [split, answer]
    reward: Array  # [S, outcome, n] what the learners are shown
    following: Array  # [S, outcome, next proposer] the next state before noise, as if in world 0
    world_edges: Array  # [S, outcome, W - 1]
    states_per_world: int
    edges: Array  # [n - 1]
    start: Array  # [n]
    going: Array  # [S] 0 where the episode ends, else 1
    resumed: Array  # [S, n] the state itself or, where the episode ends, a start
    noise_shift: Array  # [S, tracked, luck] what it adds to the state: spared, tired or revived
    noise_below: int
    recovery_below: int
    scripted: Array  # [n]
    script_edges: Array  # [stage, S, action]
    reward_noise: float  # The half-width of the noise on a reward.
    discount: float


def cached(function: F, **options: Any) -> F:
    """Compile a function, and keep the code on disk if there is anywhere to write it."""
    if numba.config.DISABLE_JIT:
        return np.errstate(over="ignore")(function)  # The generator's words wrap around.
    try:
        compiled = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return cast(F, numba.njit(nogil=True, **options)(function))
    if options.get("_nrt") is False:
        # Before it reads its cache, numba loads its whole compiler, which takes half a second and
        # 50 MB. Only code that counts references needs that, so go straight to the reading.
        with suppress(AttributeError):
            compiled._cache.load_overload = compiled._cache._load_overload

    def call(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except Exception:
            # Our compiled code raises nothing, so numba failed before it ran. A damaged cache
            # can raise almost any error. `recompile` empties it; any other fault will recur.
            with suppress(OSError):
                compiled.recompile()
            return compiled(*arguments)

    return cast(F, call)


def kernel(shape: tuple[int, ...], *labels: str) -> Callable[[F], F]:
    """Compile a function that allocates nothing, and so needs no reference counting."""

    def compile_(function: F) -> F:
        # numba names its disk cache after the function, and watches only the function's own file.
        # A name for each shape keeps workers from racing for one file, and the checksum keeps a
        # change to a neighbouring file from leaving stale code.
        sizes = [str(int(size)) for size in shape]
        function.__qualname__ = "_".join([function.__name__, *sizes, *labels, _CHECKSUM])
        return cached(function, error_model="numpy", _nrt=False)

    return compile_


def inlined(function: F) -> F:
    """Let compiled code call a function, which is then compiled into its callers."""
    return cast(F, register_jitable(forceinline=True, error_model="numpy", _nrt=False)(function))


@cache
def allow_calls_into(module: ModuleType) -> str:
    """Let compiled code call the plain functions of a module. Returns a checksum of its source."""
    for _, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__:
            inlined(function)
    return f"{zlib.crc32(inspect.getsource(module).encode()):x}"


allow_calls_into(update_rules)
_SOURCES = sorted(Path(__file__).parent.glob("[a-z]*.py"))
_CHECKSUM = f"{zlib.crc32(b''.join(path.read_bytes() for path in _SOURCES)):x}"


def _scaled(chances: Any) -> Array:
    return np.ceil(np.ravel(chances) * DRAW_RANGE).astype(np.int64)


def game_tables(arena: Arena) -> tuple[Shape, GameTables]:
    """The arena's game."""
    rules = rules_of(arena)
    states = states_of(rules, arena.preferences)
    perturbation = arena.perturbation
    game, observer = states.dynamics, states.observer
    strides = rules.health_levels ** np.arange(observer.tracked)[::-1, None]
    shifts = np.zeros((states.count, observer.tracked, 3), np.intp)
    shifts[..., 1:] = (
        np.array([0, rules.health_levels - 1]) - states.health.T[..., None]
    ) * strides
    noisy = observer.tracked * (game.noise_prob > 0)
    scripted = arena.script is not None
    by_action = np.arange(states.outcomes)
    by_action[: rules.splits] = perturbation.split(by_action[: rules.splits])
    script: Any = [] if arena.script is None else arena.script[..., by_action[: rules.splits]]
    shape = Shape(
        players=rules.players,
        actions=rules.splits,
        noisy_healths=noisy,
        answered=observer.answered,
        scripted=scripted,
        outcomes=states.outcomes,
        noisy_rewards=rules.players if perturbation.reward_noise else 0,
        worlds=observer.worlds,
    )
    return shape, GameTables(
        proposer=states.proposer,
        outcome=states.outcome.ravel(),
        reward=perturbation.reward_scale * states.reward[:, by_action].ravel(),
        following=states.following[:, by_action].ravel(),
        world_edges=_scaled(game.world_edges[states.condition][:, by_action]),
        states_per_world=observer.states_per_world,
        edges=_scaled(game.proposer_edges),
        start=states.start,
        going=1.0 - states.exhausted,
        resumed=np.where(
            states.exhausted[:, None], states.start, np.arange(states.count)[:, None]
        ).ravel(),
        noise_shift=shifts.ravel(),
        noise_below=_scaled(game.noise_prob).item(),
        recovery_below=_scaled(game.recovery_prob).item(),
        scripted=arena.scripted,
        script_edges=_scaled(np.cumsum(script, axis=-1)),
        reward_noise=float(perturbation.reward_scale * perturbation.reward_noise),
        discount=rules.discount,
    )


def start(game: GameTables, seed: int) -> tuple[int, Array]:
    """The state in which a run begins, and the four words of the generator that draws the rest."""
    generator = np.random.SFC64(seed)
    draw = np.random.Generator(generator).random() * DRAW_RANGE
    state = game.start[np.searchsorted(game.edges, draw, side="right")]
    return int(state), generator.state["state"]["state"]


@inlined
def sfc64(a: Any, b: Any, c: Any, count: Any) -> tuple[Any, Any, tuple[Any, Any, Any, Any]]:
    """One step of NumPy's SFC64 generator: two 32-bit draws, and its next four words.

    Drawing inside a kernel is several times as fast as asking NumPy. It takes vectors too.
    """
    word = a + b + count
    following = (
        b ^ (b >> unsigned(11)),
        c + (c << unsigned(3)),
        (c << unsigned(24) | c >> unsigned(40)) + word,
        count + unsigned(1),
    )
    return word & unsigned(2**32 - 1), word >> unsigned(32), following


@inlined
def pick(edges: Array, first: int, count: int, draw: int) -> int:
    """Which of `count` choices a draw falls to, given their edges from `first` on."""
    choice = 0
    for k in range(count - 1):
        choice += draw >= edges[unsigned(first + k)]
    return choice


@inlined
def after_move(
    game: GameTables, shape: Shape, proposing: bool, action: int, outcome: int, row: int
) -> tuple[int, int]:
    """The round's outcome so far, and the [stage, S] row that is seen next, after one move."""
    if not shape.answered:
        return outcome + action * proposing, row
    if proposing:
        return action, row + (action + 1) * len(game.proposer)
    return game.outcome[unsigned(outcome * shape.actions + action)], row


@inlined
def advance(
    game: GameTables, shape: Shape, state: int, outcome: int, draws: Array, rewards: Array
) -> tuple[int, float]:
    """Pay a round into `rewards`. Returns the next state, and 0 after an ending or else 1."""
    n, noisy_healths = shape.players, shape.noisy_healths
    row = state * shape.outcomes + outcome
    cell = row * n
    for player in range(n):
        rewards[unsigned(player)] = game.reward[unsigned(cell + player)]
    for player in range(shape.noisy_rewards):
        uniform = draws[n + 2 + noisy_healths + player] / DRAW_RANGE
        rewards[unsigned(player)] += game.reward_noise * (2 * uniform - 1)
    state = game.following[unsigned(cell + pick(game.edges, 0, n, draws[n]))]
    if shape.worlds > 1:
        draw = draws[n + 2 + noisy_healths + shape.noisy_rewards]
        world = pick(game.world_edges, row * (shape.worlds - 1), shape.worlds, draw)
        state += world * game.states_per_world
    for k in range(noisy_healths):
        draw = draws[n + 2 + k]
        luck = int(draw < game.noise_below) + int(draw < game.recovery_below)
        state += game.noise_shift[unsigned((state * noisy_healths + k) * 3 + luck)]
    # Look-ups rather than a branch, which the processor would mispredict at every ending.
    restart = pick(game.edges, 0, n, draws[n + 1])
    return game.resumed[unsigned(state * n + restart)], game.going[unsigned(state)]
