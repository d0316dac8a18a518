"""Which runs can share the lane kernel, and how they get into its lanes and out again."""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

import numba
import numpy as np

from gathershare.agents.learner import Checkpoints, evenly_spaced
from gathershare.agents.tabular import compiled
from gathershare.agents.tabular.compiled import GameTables, Shape
from gathershare.agents.tabular.kernel_settings import LANES, Scheduled, fits_lanes, play_in_parts
from gathershare.agents.tabular.update_rules import Q_SETTINGS
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.observations import observer_of
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import pure_table

FEWEST_IN_LANES = 4
"""Empty lanes take as long as full ones, so the general kernel is quicker for fewer runs."""
_CACHE_LINE = 64
LANE_SEAT = np.dtype((np.record, [(name, np.float64) for name in Q_SETTINGS]))


class QLearner(Scheduled, Protocol):
    """What the lanes need of Q-learning."""

    @property
    def step_size_start(self) -> float: ...

    def initial_q(self, rules: Rules) -> float: ...


class LaneGame(NamedTuple):
    """A game made ready for the lanes. Games that differ only in the discount share it."""

    tables: GameTables
    play: Callable[..., None]
    fields: dict[str, Any]
    decisions: bytes  # Which states have one.


class Lane(NamedTuple):
    """A game and a seed, and their place among the runs that were asked for."""

    place: int
    rules: Rules
    game: LaneGame
    seed: int


def learn(
    learner: QLearner, arenas: Sequence[Arena], seeds: Sequence[int], checkpoints: int
) -> dict[int, Checkpoints]:
    """Train the runs that suit the lanes. Returns their checkpoints, by place among the arenas."""
    found = {}
    for batch in batches(arenas, seeds):
        budget = arenas[batch[0].place].budget
        states = states_of(batch[0].rules)  # Who decides is the same in all their games.
        values = train(learner, batch, budget, checkpoints)
        actions = [q[:, states.movers_index].argmax(axis=-1) for q in values]
        tables = pure_table(states, np.stack(actions, axis=1))
        rounds = [0, *evenly_spaced(budget, checkpoints)]
        for lane, own_tables in zip(batch, tables, strict=True):
            arenas[lane.place].spend(budget)
            found[lane.place] = Checkpoints(rounds.copy(), own_tables)
    return found


def batches(arenas: Sequence[Arena], seeds: Sequence[int]) -> Iterator[list[Lane]]:
    """The runs that are worth playing in lanes, in batches that one kernel can play."""
    if len(arenas) < FEWEST_IN_LANES:  # This spares compiling the kernel.
        return
    games: dict[tuple[Any, ...], LaneGame | None] = {}
    by_kernel = defaultdict(list)
    for place, (arena, seed) in enumerate(zip(arenas, seeds, strict=True)):
        if arena.played or arena.script is not None or arena.perturbation.changes_play:
            continue
        rules = rules_of(arena)
        key = dynamics(rules), arena.preferences
        if key not in games:
            games[key] = _lane_game(arena) if fits_lanes(rules) else None
        if game := games[key]:
            by_kernel[game.play, game.decisions, arena.budget].append(
                Lane(place, rules, game, seed)
            )
    for lanes in by_kernel.values():
        if (left_over := len(lanes) % LANES) < FEWEST_IN_LANES:
            del lanes[len(lanes) - left_over :]
        if lanes:
            yield lanes


def train(
    learner: QLearner, batch: Sequence[Lane], budget: int, checkpoints: int
) -> Iterator[Array]:
    """The [run, observation, action] values of a batch, at the start and at each checkpoint."""
    rules = batch[0].rules
    play = batch[0].game.play
    records = _filled_records(learner, batch)
    entries = observer_of(rules).indices * rules.splits

    def values() -> Array:
        by_lane: Array = records["q"][:, :entries].swapaxes(1, 2)
        return by_lane.reshape(len(records) * LANES, -1, rules.splits)[: len(batch)]

    schedules = [learner.schedule(rules, seat, budget) for seat in range(rules.players)]
    seats = np.zeros(rules.players, LANE_SEAT)
    yield values()
    for rounds, is_checkpoint in play_in_parts(schedules, seats, checkpoints):
        own_seats = np.tile(seats, (len(records), 1))  # The kernel lowers their ε as it plays.
        for record, own in zip(records[:, None], own_seats, strict=True):
            play(record, rounds, own)
        seats[:] = own_seats[0]
        if is_checkpoint:
            yield values()


def _lane_game(arena: Arena) -> LaneGame | None:
    shape, tables = compiled.game_tables(arena)
    states = sorted(set(tables.resumed.tolist()))
    play = _kernel(shape, tuple(states), tuple(tables.proposer[states].tolist()))
    if play is None:
        return None
    from gathershare.agents.tabular.lane_kernel import game_fields

    decisions = states_of(rules_of(arena)).has_decision.tobytes()
    return LaneGame(tables, play, game_fields(tables), decisions)


@cache
def _kernel(shape: Shape, states: tuple[int, ...], proposers: tuple[int, ...]) -> Any:
    """The kernel, or `None`: it uses parts of numba that a new version may change."""
    if numba.config.DISABLE_JIT:  # Vectors exist in compiled code alone.
        return None
    try:
        from gathershare.agents.tabular.lane_kernel import RECORD, lane_kernel

        play = lane_kernel(shape, states, proposers)
        play(np.zeros(1, RECORD), 0, np.zeros(shape.players, LANE_SEAT))  # The first call compiles.
    except Exception as error:
        warnings.warn(
            f"the vector kernel for Q-learning did not compile ({type(error).__name__}), so the "
            "general one runs: it is slower, and gives the same results",
            stacklevel=1,
        )
        return None
    return play


def _filled_records(learner: QLearner, batch: Sequence[Lane]) -> Array:
    """As many records as the batch needs, with a run in each lane."""
    from gathershare.agents.tabular.lane_kernel import RECORD

    count = math.ceil(len(batch) / LANES)
    size = count * RECORD.itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE  # A vector that straddles two lines is slow to read.
    records: Array = memory[start : start + size].view(RECORD)
    starts = [compiled.start(lane.game.tables, lane.seed) for lane in batch]
    by_run = {name: [lane.game.fields[name] for lane in batch] for name in batch[0].game.fields}
    by_run["discount"] = [lane.rules.discount for lane in batch]
    by_run["q"] = [learner.initial_q(lane.rules) for lane in batch]
    by_run["state"] = [state for state, _ in starts]
    by_run["generator"] = [generator for _, generator in starts]
    record, lane = np.divmod(np.arange(len(batch)), LANES)
    for name, values in by_run.items():
        records[name][record, :, lane] = np.array(values).reshape(len(batch), -1)
    records["alphas"] = learner.step_size_start
    records["moves"] = -1  # No entry, so the update that precedes a first move is dropped.
    return records
