"""Which runs can share the lane kernel, and how they get into its lanes and out again."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gathershare.agents.tabular import compiled
from gathershare.agents.tabular.compiled import Tables
from gathershare.agents.tabular.lane_kernel import RECORD, lane_kernel, packed
from gathershare.agents.tabular.lane_sizes import ACTIONS, FEWEST_RUNS, LANES, PLAYERS, STATES, fits
from gathershare.agents.tabular.schedule import Plan, legs
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.observations import Observer
from gathershare.envs.rules import Rules
from gathershare.envs.views.arena import Arena, setup_of

_CACHE_LINE = 64


class LaneGame(NamedTuple):
    """A game made ready for the lanes. The runs of one game share it."""

    rules: Rules
    tables: Tables
    play: Callable[..., float]
    fields: dict[str, Any]  # Its part of a `RECORD`.


class Run(NamedTuple):
    """A game and a seed, and their place among the runs that were asked for."""

    place: int
    game: LaneGame
    seed: int


def batches(arenas: Sequence[Arena], seeds: Sequence[int]) -> Iterator[list[Run]]:
    """The runs that are worth playing in lanes, in groups that can be played at once."""
    games: dict[Rules, LaneGame | None] = {}
    by_kernel = defaultdict(list)
    for place, (arena, seed) in enumerate(zip(arenas, seeds, strict=True)):
        setup = setup_of(arena)
        if arena.played or setup.script is not None or setup.hides_rules:
            continue
        if setup.rules not in games:
            games[setup.rules] = _lane_game(arena) if fits(setup.rules) else None
        if game := games[setup.rules]:
            by_kernel[game.play, arena.budget].append(Run(place, game, seed))
    for runs in by_kernel.values():
        for first in range(0, len(runs) - FEWEST_RUNS + 1, LANES):
            yield runs[first : first + LANES]


def q_tables(plan: Plan, runs: Sequence[Run], checkpoints: int) -> Iterator[Array]:
    """The live [run, stage * S, n, action] values of a batch, at the start and at checkpoints."""
    record = _filled_record(plan, runs)
    game = runs[0].game
    entries = Observer(game.rules).indices * ACTIONS
    live = record["q"][0, :entries, : len(runs)].T.reshape(len(runs), -1, PLAYERS, ACTIONS)
    yield live
    for period, rounds, opens, reports in legs(plan.periods, checkpoints):
        if opens:
            epsilon = period.epsilon
        rule = period.step_size_decay, plan.least_step_size, plan.bad_news
        exploration = period.explorer, period.epsilon_decay, period.waiting_epsilon
        epsilon = game.play(record, rounds, epsilon, exploration, rule)
        if reports:
            yield live


def _lane_game(arena: Arena) -> LaneGame:
    rules = setup_of(arena).rules
    shape, tables = compiled.flatten(arena)
    states = sorted(set(tables.resumed.tolist()))
    proposers = tables.proposer.tolist()
    play = lane_kernel(shape, tuple(states), tuple(proposers[state] for state in states))
    fields = {
        "pay": tables.pay,
        "edge": tables.edges[0],
        "redrawn_below": tables.redrawn_below,
        "revived_below": tables.revived_below,
        "discount": rules.discount,
        "proposer": packed(tables.proposer),
        "following": packed(tables.following),
        "redrawn": packed(np.arange(STATES).repeat(2) + tables.noise_shift),
        "going": packed(tables.going),
        "resumed": packed(tables.resumed),
    }
    return LaneGame(rules, tables, play, fields)


def _filled_record(plan: Plan, runs: Sequence[Run]) -> Array:
    """An array of one `RECORD`, with a run in each of its first lanes."""
    memory = np.zeros(RECORD.itemsize + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE  # A vector that straddles two lines is slow to read.
    record: Array = memory[start : start + RECORD.itemsize].view(RECORD)
    generators = [compiled.generator(run.seed) for run in runs]
    by_run = {name: [run.game.fields[name] for run in runs] for name in runs[0].game.fields}
    by_run["q"] = [plan.first_q(run.game.rules) for run in runs]
    by_run["state"] = [
        compiled.first_state(run.game.tables, rng)
        for run, rng in zip(runs, generators, strict=True)
    ]
    by_run["generator"] = [rng.bit_generator.state["state"]["state"] for rng in generators]
    for name, values in by_run.items():
        record[name][0, :, : len(runs)] = np.array(values).T
    record["alphas"] = plan.first_step_size
    record["moves"] = -1  # No entry, so the update that precedes a first move is dropped.
    return record
