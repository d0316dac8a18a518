"""Estimates from play, for players who sample or remember and so can have no exact verdict.

A first sample decides how many episodes are needed and which deviations are worth trying. Every
reported number then comes from a second one, so that no choice flatters it. Intervals are Student's
t over batches of episodes. None is narrower than what three episodes could change, since a sample
can miss an event that rare altogether.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import States, states_of
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.episodes import Episode, Match
from gathershare.envs.theory.policies import Policies, Policy, by_seat, pure_table, with_seat
from gathershare.envs.theory.responses import best_response
from gathershare.envs.theory.solution import mixing

_BATCHES, _FIRST_SAMPLE, _MOST_ROUNDS = 40, 200, 1_000_000


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% interval."""

    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"about {self.mean:.3g} ({self.low:.3g} to {self.high:.3g})"


@dataclass(frozen=True)
class Estimate:
    """What a sample of play says. Nothing here is exact, and none of it can show an equilibrium.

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
    """Judge any players by play.

    Args:
        policies: as for `evaluate`, but they may sample and remember. A policy's `reset()`, if it
            has one, is called before each episode. Such a policy serves one seat only.
        precision: the half-width of the values' intervals to aim for, as a share of the values.
            Play stops short of it after about a million rounds.
        episodes: how many to play instead.
        every_step: show both steps of an ultimatum to both players, as the parallel view does.
        progress: show a progress bar on standard error.
    """
    states = states_of(checked(rules))
    players = by_seat(policies, rules)
    precision = checks.number("precision", precision, "(0, 1]")
    if episodes is not None:
        episodes = checks.integer("episodes", episodes, 2 * _BATCHES)
    hooked = [id(player) for player in players.values() if hasattr(player, "reset")]
    if len(set(hooked)) < len(hooked):
        raise BadInput("a policy with reset() keeps a state, so each seat needs one of its own")
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    match = Match(rules, players, observation, every_step)

    with _progress_bar(progress) as tracked:

        def sample(who: Match, seeds: list[int], task: str, looks: int = 0) -> list[Episode]:
            return [who.play(s, k < looks) for k, s in enumerate(tracked(seeds, description=task))]

        trial_seeds = rng.integers(2**63, size=_FIRST_SAMPLE).tolist()
        trial = sample(match, trial_seeds, "first sample", _FIRST_SAMPLE)
        seeds = rng.integers(2**63, size=episodes or _needed(rules, trial, precision)).tolist()
        played = sample(match, seeds, "values", 2 * _FIRST_SAMPLE)
        dependence = _history_dependence(states, match, played[: 2 * _FIRST_SAMPLE])

        habits = _habits(states, trial)
        pay = np.array([episode.pay for episode in played])
        some_seeds = seeds[: max(len(seeds) // 3, 2 * _BATCHES)]
        deviations = []
        differences = []
        for seat in players:
            rivals = {
                name: Match(rules, players | {seat: policy}, observation, every_step)
                for name, policy in _deviations(states, habits, seat).items()
            }
            task = f"deviations of player_{seat}"
            tried = {
                name: sum(episode.pay[seat] for episode in sample(rival, trial_seeds, task))
                for name, rival in rivals.items()
                if len(rivals) > 1
            }
            deviations.append(max(rivals, key=lambda name: tried.get(name, 0)))
            deviating = [e.pay[seat] for e in sample(rivals[deviations[-1]], some_seeds, task)]
            differences.append(deviating - pay[: len(some_seeds), seat])

    most = _largest_value(rules)
    turns = np.array([episode.turns for episode in played])
    equal = np.array([episode.equal_splits for episode in played])
    # The seats' bounds are added up, so they share the 5% between them.
    sure_gains = [_mean(gain, most, -most, 0.05 / len(players)).low for gain in differences]
    return Estimate(
        values=tuple(_mean(own, most) for own in pay.T),
        generosity=tuple(_share(*sums) for sums in zip(equal.T, turns.T, strict=True)),
        deviations=tuple(deviations),
        deviation_gains=tuple(_mean(gain, most, -most) for gain in differences),
        nash_conv_at_least=sum(max(0.0, gain) for gain in sure_gains),
        history_dependence=dependence,
        was_reset=tuple(hasattr(player, "reset") for player in players.values()),
        episodes=len(played),
    )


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


def _largest_value(rules: Rules) -> float:
    return rules.abundance / (1 - rules.discount)


def _needed(rules: Rules, trial: list[Episode], precision: float) -> int:
    """How many episodes give the values this precision, with room for a lucky first sample."""
    pay = np.array([episode.pay for episode in trial])
    wanted = precision * np.maximum(pay.mean(axis=0), 0.01 * rules.abundance)
    for_spread = (2.8 * pay.std(axis=0) / wanted) ** 2
    for_rare_events = 3.3 * _largest_value(rules) / wanted
    affordable = _MOST_ROUNDS / np.mean([episode.rounds for episode in trial])
    return int(max(2 * _BATCHES, min(affordable, np.maximum(for_spread, for_rare_events).max())))


def _ratio(tops: Array, bottoms: Array, top: float, bottom: float, tail: float) -> Interval:
    """The ratio of two sums over episodes, which lies between `bottom` and `top`."""
    from scipy.special import stdtrit

    mean = float(tops.sum() / bottoms.sum())
    errors = [batch.sum() for batch in np.array_split(tops - mean * bottoms, _BATCHES)]
    spread = np.std(errors, ddof=1) * _BATCHES**0.5 / bottoms.sum()
    half = float(max(stdtrit(_BATCHES - 1, 1 - tail) * spread, 3 * top / np.count_nonzero(bottoms)))
    return Interval(*np.clip([mean, mean - half, mean + half], bottom, top).tolist())


def _mean(samples: Array, top: float, bottom: float = 0.0, tail: float = 0.025) -> Interval:
    return _ratio(samples, np.ones(len(samples)), top, bottom, tail)


def _share(parts: Array, wholes: Array) -> Interval | None:
    return _ratio(parts, wholes, 1.0, 0.0, 0.025) if wholes.any() else None


def _habits(states: States, played: list[Episode]) -> Array:
    """The table of the players' mean answers. Where none was seen, it splits equally or accepts."""
    counts = 1e-30 * pure_table(states, 0)
    for look in (look for episode in played for look in episode.looks if look.chances):
        counts[look.stage, look.state] += look.weight * np.array(look.chances)
    habits: Array = counts / counts.sum(axis=-1, keepdims=True)
    return habits


def _deviations(states: States, habits: Array, seat: int) -> dict[str, Policy]:
    """Other ways for a seat to play, by their descriptions. Each differs from the others."""
    ones = np.ones(states.rules.players)
    rounded = pure_table(states, habits.argmax(axis=-1))
    start = with_seat(states, rounded, habits, seat)
    tables = {
        "always split equally": mixing(states, ones),
        "never split equally": mixing(states, 0 * ones),
        "best-respond to the others' mean play": best_response(states, start, seat).table,
    }
    distinct: dict[bytes, tuple[str, Policy]] = {}
    for name, table in tables.items():
        actions = table.argmax(axis=-1)
        distinct.setdefault(
            actions[states.mover == seat].tobytes(), (name, _playing(states, actions))
        )
    return dict(distinct.values())


def _playing(states: States, actions: Array) -> Policy:
    """The policy that plays [stage, state] actions. It decodes each observation only once."""
    known: dict[bytes, int] = {}

    def policy(observation: Any) -> int:
        key = observation.tobytes()
        if key not in known:
            _, position, stage = states.observer.decode(observation)
            known[key] = int(actions[stage, states.observer.state(*position)])
        return known[key]

    return policy


def _history_dependence(
    states: States, match: Match, played: list[Episode]
) -> tuple[Interval | None, ...]:
    """Show each episode again. Sampling makes the two answers differ, but history does not."""
    observer, pairs = match.game.observer, []
    for number, episode in enumerate(played):
        match.reset_players()
        for look in episode.looks:
            seen = observer.one(look.seat, observer.unpack(look.state), look.stage)
            again = match.answer(look.seat, seen, look.chances is not None)
            if again is not None:
                pairs.append((number, look, np.array(again)))
    habits = _habits(states, played)
    agreement, weight = np.zeros((2, states.rules.players, len(played)))
    for number, look, repeated in pairs:
        usual = habits[look.stage, look.state]
        agreement[look.seat, number] += look.weight * (look.chances - usual) @ (repeated - usual)
        weight[look.seat, number] += look.weight
    return tuple(_share(*sums) for sums in zip(agreement.round(12), weight, strict=True))
