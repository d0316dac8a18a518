"""Estimates from play, for players who sample or remember and so can have no exact verdict.

A first sample decides how many episodes are needed and which deviations are worth trying. Every
reported number then comes from a second sample, so that those choices cannot bias it. Intervals
are Student's t over batches of episodes. None is narrower than what three episodes could change,
since a sample can miss an event that rare altogether.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.dynamics import dynamics
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import observer_of
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.display import ShownAsTable, fields_of
from gathershare.envs.theory.episodes import Episodes, Match
from gathershare.envs.theory.equilibria import accepting_table
from gathershare.envs.theory.policies import Policies, Policy, by_seat, most_likely, with_seat
from gathershare.envs.theory.responses import best_response
from gathershare.envs.theory.solution import mixing

_BATCHES, _FIRST_SAMPLE, _MOST_ROUNDS = 40, 200, 1_000_000
_MOST_RETURNS = 10_000_000
"""The limit on episodes times players, which keeps an estimate's memory under about 1 GB."""
_MOST_OBSERVATIONS_KEPT = 100_000

MeanPlay = dict[tuple[int, int], Array]
"""By stage and state, the mean of the probabilities that the mover gave there."""


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% interval."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"about {self.mean:.3g} ({self.low:.3g} to {self.high:.3g})"


@dataclass(frozen=True, repr=False)
class Estimate(ShownAsTable):
    """What a sample of play says. Nothing here is exact, so it cannot prove an equilibrium.

    Attributes:
        values, generosity: as in a `Verdict`. Generosity is `None` for a seat that never proposed.
        deviations: for each seat, the most promising other way to play that was tried, in words.
        deviation_gains: what each of those gains from the start.
        nash_conv_at_least: NashConv is at least this, with 95% confidence. It may be far more.
        history_dependence: how much more often a player's answers agree after the same history
            than after the same observation alone. It is 0 for a player without memory.
        was_reset: whether each seat has a `reset()`. If not, any state outlived its episode.
        episodes: the size of the sample behind `values` and `generosity`.
    """

    values: tuple[Interval, ...]
    generosity: tuple[Interval | None, ...]
    deviations: tuple[str, ...]
    deviation_gains: tuple[Interval, ...]
    nash_conv_at_least: float
    history_dependence: tuple[Interval | None, ...]
    was_reset: tuple[bool, ...]
    episodes: int

    def _shown(self) -> tuple[Any, ...]:
        seats = {"seat": range(len(self.values)), **fields_of(self, "values", "generosity")}
        title = f"Estimate from {self.episodes:,} episodes, with 95% intervals"
        return title, seats, fields_of(self, "nash_conv_at_least")


def estimate(
    rules: Rules,
    policies: Policies,
    observation: str = "box",
    *,
    seed: int = 0,
    precision: float = 0.02,
    episodes: int | None = None,
    every_step: bool = False,
    progress: bool = True,
) -> Estimate:
    """Judge any players by playing them, in a game of any size.

    Args:
        policies: as for `evaluate`, but they may sample and remember. A policy's `reset()`, if it
            has one, is called before each episode. Such a policy serves one seat only.
        precision: the half-width of the values' intervals to aim for, as a share of the values.
            Play stops short of it after about a million rounds.
        episodes: how many to play instead.
        every_step: show both steps of an ultimatum to both players, as the parallel view does.
        progress: show a progress bar on standard error.
    """
    players = by_seat(policies, checked(rules))
    precision = validation.number("precision", precision, "(0, 1]")
    # Beyond these an episode would hardly ever end, or the variance of its pay would overflow.
    validation.number("for an estimate, discount", rules.discount, "[0, 0.99999999]")
    validation.number("for an estimate, abundance", rules.abundance, "[1e-100, 1e100]")
    if episodes is not None:
        episodes = validation.integer(
            "episodes", episodes, 2 * _BATCHES, _MOST_RETURNS // len(players)
        )
    _require_own_states(players)
    rng = np.random.default_rng(validation.integer("seed", seed, 0))
    match = Match(rules, players, observation, every_step)

    with _progress_bar(progress) as tracked:
        trial_seeds = rng.integers(2**63, size=_FIRST_SAMPLE)
        trial = match.play(tracked(trial_seeds, "first sample"), keep=_FIRST_SAMPLE)
        seeds = rng.integers(2**63, size=episodes or _needed(rules, trial, precision))
        played = match.play(tracked(seeds, "values"), keep=2 * _FIRST_SAMPLE)
        dependence = _history_dependence(match, played)

        def pay_of(seat: int, policy: Policy, seeds: Array) -> Array:
            deviating = Match(rules, players | {seat: policy}, observation, every_step)
            return deviating.play(tracked(seeds, f"deviations of player_{seat}")).pay[:, seat]

        mean_play = _mean_play(trial)
        some_seeds = seeds[: max(len(seeds) // 3, 2 * _BATCHES)]
        deviations = []
        differences = []
        for seat in players:
            candidates = _deviations(rules, mean_play, seat)
            tried = {name: sum(pay_of(seat, own, trial_seeds)) for name, own in candidates.items()}
            best = max(tried, key=tried.__getitem__)
            deviations.append(best)
            before = played.pay[: len(some_seeds), seat]
            differences.append(pay_of(seat, candidates[best], some_seeds) - before)

    least, most = _value_range(rules)
    span = most - least
    # The seats' bounds are added up, so they share the 5% between them.
    sure_gains = [_mean(gain, span, -span, 0.05 / len(players)).low for gain in differences]
    return Estimate(
        values=tuple(_mean(own, most, least) for own in played.pay.T),
        generosity=tuple(map(_share, played.equal_splits.T, played.turns.T)),
        deviations=tuple(deviations),
        deviation_gains=tuple(_mean(gain, span, -span) for gain in differences),
        nash_conv_at_least=sum(max(0.0, gain) for gain in sure_gains),
        history_dependence=dependence,
        was_reset=tuple(hasattr(player, "reset") for player in players.values()),
        episodes=len(seeds),
    )


def _require_own_states(players: dict[int, Policy]) -> None:
    owners = [
        id(getattr(player.reset, "__self__", player))
        for player in players.values()
        if hasattr(player, "reset")
    ]
    if len(set(owners)) < len(owners):
        raise BadInput("a policy with reset() keeps a state, so each seat needs one of its own")


@contextmanager
def _progress_bar(shown: bool) -> Iterator[Any]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), disable=not shown, redirect_stdout=False) as bar:
        task = bar.add_task("")

        def tracked(items: Sequence[Any], description: str) -> Iterator[Any]:
            bar.reset(task, total=len(items), description=f"Estimating {description}")
            for item in items:
                yield item
                bar.advance(task)

        yield tracked


def _value_range(rules: Rules) -> tuple[float, float]:
    """Bounds on anybody's value."""
    tables, ending = dynamics(rules), 1 - rules.discount
    return tables.pay.min(initial=0) / ending, tables.pay.max(initial=tables.scale) / ending


def _needed(rules: Rules, trial: Episodes, precision: float) -> int:
    """How many episodes give the values this precision, with room for a lucky first sample."""
    wanted = precision * np.maximum(abs(trial.pay.mean(axis=0)), 0.01 * dynamics(rules).scale)
    for_spread = (2.8 * trial.pay.std(axis=0) / wanted) ** 2
    for_rare_events = 3.3 * np.ptp(_value_range(rules)) / wanted
    affordable = _MOST_ROUNDS / (trial.rounds / len(trial.pay))
    return int(max(2 * _BATCHES, min(affordable, np.maximum(for_spread, for_rare_events).max())))


def _ratio(tops: Array, bottoms: Array, top: float, bottom: float, tail: float) -> Interval:
    """The ratio of two sums over episodes, which lies between `bottom` and `top`."""
    from scipy.special import stdtrit

    mean = float(tops.sum() / bottoms.sum())
    errors = [batch.sum() for batch in np.array_split(tops - mean * bottoms, _BATCHES)]
    spread = np.std(errors, ddof=1) * _BATCHES**0.5 / bottoms.sum()
    rarest = 3 * max(top, -bottom) / np.count_nonzero(bottoms)
    half = float(max(stdtrit(_BATCHES - 1, 1 - tail) * spread, rarest))
    return Interval(*np.clip([mean, mean - half, mean + half], bottom, top).tolist())


def _mean(samples: Array, top: float, bottom: float, tail: float = 0.025) -> Interval:
    return _ratio(samples, np.ones(len(samples)), top, bottom, tail)


def _share(parts: Array, wholes: Array) -> Interval | None:
    return _ratio(parts, wholes, 1.0, 0.0, 0.025) if wholes.any() else None


def _mean_play(played: Episodes) -> MeanPlay:
    sums: dict[tuple[int, int], Any] = defaultdict(float)
    for query in chain(*played.queries):
        if query.probs:
            sums[query.stage, query.state] += query.weight * np.array(query.probs)
    return {row: total / total.sum() for row, total in sums.items()}


def _deviations(rules: Rules, mean_play: MeanPlay, seat: int) -> dict[str, Policy]:
    """Other ways for a seat to play, by their descriptions. Each differs from the others."""

    def always(split: int) -> Policy:
        return _playing(rules, lambda stage, _: 0 if stage else split)

    deviations = {
        "always split equally": always(0),
        "never split equally": always(rules.splits - 1),
    }
    try:
        states = states_of(rules)
    except BadInput:  # A best response needs a game that is small enough to solve.
        return deviations
    # Where no play was seen, the others split equally or accept.
    table = accepting_table(states, np.zeros(states.count, np.intp))
    for row, probs in mean_play.items():
        table[row] = probs
    start = with_seat(states, most_likely(states, table), table, seat)
    response = best_response(states, start, seat).table.argmax(axis=-1)
    for generosity in (0, 1):
        simple = mixing(states, np.full(rules.players, generosity)).argmax(axis=-1)
        if (response == simple)[states.mover == seat].all():
            return deviations
    policy = _playing(rules, lambda stage, state: int(response[stage, state]))
    return deviations | {"best-respond to the others' mean play": policy}


def _playing(rules: Rules, action_at: Callable[[int, int], int]) -> Policy:
    """The policy that plays `action_at(stage, state)`. It seldom decodes an observation twice."""
    observer = observer_of(rules)
    known: dict[bytes, int] = {}

    def policy(observation: Any) -> int:
        key = observation.tobytes()
        if key not in known:
            if len(known) == _MOST_OBSERVATIONS_KEPT:
                known.clear()
            _, position, stage = observer.decode(observation)
            known[key] = action_at(stage, observer.state(*position))
        return known[key]

    return policy


def _history_dependence(match: Match, played: Episodes) -> tuple[Interval | None, ...]:
    """Show each episode again. Sampling makes the two answers differ, but history does not."""
    observer = match.game.observer
    mean_play = _mean_play(played)
    agreement, weight = np.zeros((2, observer.players, len(played.queries)))
    for number, queries in enumerate(played.queries):
        match.reset_players()
        for query in queries:
            seen = observer.one(query.seat, observer.unpack(query.state), query.stage)
            again = match.answer(query.seat, seen, query.probs is not None)
            if again is not None:
                usual = mean_play[query.stage, query.state]
                covariance = query.weight * (query.probs - usual) @ (again - usual)
                agreement[query.seat, number] += covariance
                weight[query.seat, number] += query.weight
    return tuple(map(_share, agreement.round(12), weight))
