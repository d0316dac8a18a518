"""Why one run ended where it did: its decisions with their action values, and its own curves."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gathershare.envs.core.states import states_of
from gathershare.envs.theory.critic import ValueRow, value_rows
from gathershare.envs.theory.policies import in_words
from gathershare.envs.theory.selection import theory_of
from gathershare.experiments.judging.run_verdict import (
    RunVerdict,
    gains_nothing,
    is_alone,
    run_verdict,
)
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import Result, Run
from gathershare.experiments.reporting import glossary, meetings
from gathershare.experiments.reporting.terminal import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DECISIONS_SHOWN = 12
_LAST_PART = 0.25
_MOVE = 0.1
"""A run is still moving if, in the last part of its rounds, a player's generosity changes by this
much, or its NashConv falls by this share, or was for a while below this share of its peak."""

_ENDINGS = {
    RunVerdict.MATCH: ("equilibrium", "Its most likely actions match the theory."),
    RunVerdict.EQUILIBRIUM: ("equilibrium", "Its most likely actions are an equilibrium."),
    RunVerdict.BEST_RESPONSE: (
        "best response",
        "Its most likely actions are a best response to its partner.",
    ),
    RunVerdict.ANOTHER_EQUILIBRIUM: (
        "another equilibrium",
        "Its most likely actions are another equilibrium than the theory's, so more rounds are "
        "unlikely to help.",
    ),
    RunVerdict.MIXED_EQUILIBRIUM: (
        "mixed equilibrium",
        "It ended in a mixed equilibrium, in which a player chooses at random between equally "
        "good actions.",
    ),
    RunVerdict.WHERE_PLAY_GOES: (
        "equilibrium where play goes",
        "Its most likely actions are an equilibrium wherever play can go. They are off the mark "
        "only in states that never occur, which nobody can learn.",
    ),
    RunVerdict.COMMITMENT: (
        "commitment",
        "It reached a commitment: its partner best responds to its policy, and that pays it more "
        "than an equilibrium would.",
    ),
    RunVerdict.PARTNERS_COMMITMENT: (
        "partner's commitment",
        "Its partner reached a commitment: it best responds to the partner's policy, and that pays "
        "the partner more than an equilibrium would.",
    ),
    RunVerdict.UNDECIDED: (
        "undecided",
        "It is undecided. Its most likely actions are right wherever play can go, but somewhere "
        "one is taken less than three times in four, so that may be luck. More rounds would show.",
    ),
    RunVerdict.UNREAD: (
        "undecided",
        "It is undecided, because some of the program's decisions could not be read.",
    ),
}
"""For each verdict but a miss: the `ending` that JSON has, and a sentence."""
_MISSES = {
    True: (
        "still moving",
        "It is still moving: its policies changed in the last quarter of its rounds. More rounds, "
        "or a smaller step size towards the end, may let it settle.",
    ),
    False: (
        "settled on a wrong action",
        "It settled on a wrong action: its policies came no closer to the right ones in the last "
        "quarter of its rounds. More exploration may help.",
    ),
    None: (
        "wrong action",
        "It ended on a wrong action. It has no learning curve of its last rounds, so we cannot "
        "tell whether it had settled.",
    ),
}
"""The same for a miss, by whether the run is still moving."""
_RIGHT_ACTIONS = (
    RunVerdict.MATCH,
    RunVerdict.EQUILIBRIUM,
    RunVerdict.BEST_RESPONSE,
    RunVerdict.ANOTHER_EQUILIBRIUM,
    RunVerdict.WHERE_PLAY_GOES,
)
_TERMS = (
    "An action value is the discounted sum of rewards that a player can expect if it takes that "
    "action once, and then everybody follows these policies. Visits count how often an episode "
    "comes to the decision, and the loss is what the player gives away there each time."
)


class Explanation:
    """One finished run. Beside a fixed partner, only the learner's own play is explained."""

    def __init__(self, run: Run, result: Result) -> None:
        self._run = run
        self._record = result.record
        self._rules = run.task.rules
        self._curve = unpack(result.curve) if result.curve else np.zeros((0, 2))
        partner = run.task.partner
        self._is_alone = is_alone(run.task)
        self._seats = list(range(self._rules.players))
        if partner and self._is_alone:
            self._seats = [partner.learners_seat]
        self._verdict = run_verdict(run.task, run.judged_preferences, result.record, result.policy)
        states = states_of(self._rules, run.judged_preferences)
        rows = value_rows(states, unpack(result.policy))
        decisions = [row for row in rows if row.decides and row.seat in self._seats]
        self._decisions = sorted(decisions, key=lambda row: (-_loss(row) * row.visits, -_loss(row)))

    @property
    def ending(self) -> str:
        """How the run ended: its verdict or, for a miss, whether it had settled."""
        return self._in_words()[0]

    def _in_words(self) -> tuple[str, str]:
        if self._verdict in _ENDINGS:
            return _ENDINGS[self._verdict]
        return _MISSES[self._is_moving()]

    def _is_moving(self) -> bool | None:
        """`None` if there is no checkpoint in the second half of the run but its last."""
        rounds = self._curve[:, 0]
        if len(rounds) < 2 or rounds[-2] < rounds[-1] / 2 or not rounds[-1]:
            return None
        first = np.flatnonzero(rounds <= (1 - _LAST_PART) * rounds[-1]).max(initial=0)
        distance = self._distance[first:]
        has_jumped = np.ptp(self._generosity[first:], axis=0).max() >= _MOVE
        has_fallen = (distance < (1 - _MOVE) * np.maximum.accumulate(distance)).any()
        was_right = distance.min() < _MOVE * distance.max()
        return bool(has_jumped or has_fallen or was_right)

    @property
    def _generosity(self) -> Any:
        return self._curve[:, 2:][:, self._seats]

    @property
    def _distance(self) -> Any:
        """NashConv or, beside a fixed partner, the learner's regret."""
        return self._curve[:, -1 if self._is_alone else 1]

    def finding(self) -> str:
        """How the run ended, in a sentence or two."""
        return " ".join([self._in_words()[1], *self._reasons()])

    def _reasons(self) -> Iterator[str]:
        task, record = self._run.task, self._record
        if self._verdict == RunVerdict.WHERE_PLAY_GOES:
            for seat, chance in enumerate(self._rules.chances):
                if not chance:
                    yield f"In this game player_{seat} never proposes."
        if self._verdict == RunVerdict.MISS and not self._is_alone:
            if record["is_nash"]:
                yield "Its most likely actions never lead there: they are Nash from the start."
            if theory_of(self._rules, self._run.judged_preferences).no_pure_equilibrium:
                yield "But this game has no pure equilibrium: only random play can be right."
        elif self._verdict in _RIGHT_ACTIONS:
            name, key = ("regret", "regret") if self._is_alone else ("NashConv", "nash_conv")
            if gains_nothing(task, record):
                who = "It cannot gain" if self._is_alone else "Nobody gains"
                yield f"{who} by acting otherwise."
            elif record[key] > 0:
                yield f"But it takes other actions too, so its {name} is {record[key]:.3g}."

    def ceilings(self) -> Iterator[str | Table]:
        """In a meeting, what each side eats beside its equilibrium and its ceiling."""
        partner = self._run.task.partner
        if not partner or not partner.learns:
            return
        how = glossary.IN_TURNS if self._record.get("meeting") == "turns" else glossary.SHARED
        yield " ".join([f"The {how}", self._record.get("meeting_warning") or ""]).strip()
        if self._run.judged_preferences or self._rules.players > 2:
            return
        rows = []
        for seat, value in enumerate(self._record["values"]):
            side = "the learner" if seat == partner.learners_seat else "its partner"
            eats = f"{(1 - self._rules.discount) * value:.3f}"
            limits = meetings.ceiling_columns([(self._rules, seat)])
            rows.append([f"player_{seat}, {side}", eats, *limits.values()])
        yield Table(["side", "eats a round", *limits], rows)
        yield meetings.CEILING_NOTE

    def decisions(self) -> Iterator[str | Table]:
        """The decisions that lose most, with each action's probability and value."""
        rows = []
        for row in self._decisions[:_MOST_DECISIONS_SHOWN]:
            best = int(np.argmax(row.action_values))
            where, advice = in_words(self._rules, row.situation, best)
            chances = ", ".join(f"{chance:.0%}" for chance in row.probabilities)
            values = ", ".join(f"{value:.4g}" for value in row.action_values)
            _, habit = in_words(self._rules, row.situation, int(np.argmax(row.probabilities)))
            instead = "" if habit == advice else f", not {habit}"
            loss = f"{_loss(row):.3g}: it should {advice}{instead}" if _loss(row) else "0"
            rows.append([f"player_{row.seat} {where}", f"{row.visits:.3g}", chances, values, loss])
        yield Table(["decision", "visits", "policy", "action values", "loss"], rows)
        if len(self._decisions) > len(rows):
            yield f"These are the {len(rows)} that lose most, of {len(self._decisions):,}."
        first = "the equal split, or to accept" if self._rules.answered else "the equal split"
        yield f"The actions are listed in order, and the first is {first}. {_TERMS}"

    def as_json(self) -> dict[str, Any]:
        """The ending, and every decision."""
        keys = ("seat", "probabilities", "visits", "value", "action_values")
        decisions = [
            {"where": in_words(self._rules, row.situation, 0)[0]}
            | {key: getattr(row, key) for key in keys}
            for row in self._decisions
        ]
        return {"ending": self.ending, "decisions": decisions}

    def figures(self) -> "dict[str, Figure]":
        """The run's own curves and, if they fit in a plane, its path."""
        from gathershare.experiments.training import flow  # Matplotlib is slow to import.

        if not len(self._curve):
            return {}
        figures = {"curves": self._draw_curves()}
        if flow.can_draw(self._rules) and not self._is_alone:
            title = f"Run {self._run.number} over the exact policy gradient"
            preferences = self._run.judged_preferences
            figures["path"] = flow.draw(self._rules, preferences, [self._generosity], title)
        return figures

    def _draw_curves(self) -> "Figure":
        from gathershare.experiments.reporting import pictures, style

        figure = pictures.Drawing(figsize=(4.4, 4.6), layout="constrained")
        above, below = figure.subplots(2, sharex=True)
        rounds = self._curve[:, 0]
        for k, seat in enumerate(self._seats):
            look: dict[str, Any] = {"color": style.colour(k), "linestyle": style.DASHES[k % 4]}
            above.plot(rounds, self._generosity[:, k], marker=".", label=f"player_{seat}", **look)
        above.set(ylabel="generosity", ylim=(-0.05, 1.05))
        above.set_title(f"Run {self._run.number}: {self.ending}", fontsize=10)
        below.plot(rounds, self._distance, ".-", color="#555555", clip_on=False)
        below.set_yscale("symlog", linthresh=0.001)  # A log axis that has room for 0.
        below.set(xlabel="rounds", ylabel="regret" if self._is_alone else "NashConv")
        below.set_ylim(0, max(0.01, 2 * self._distance.max()))
        below.locator_params(axis="x", nbins=4)
        style.legend(figure)
        return figure


def _loss(row: ValueRow) -> float:
    """What the best action is worth over the policy's. Mere rounding error reads 0."""
    return round(max(row.action_values) - float(np.dot(row.probabilities, row.action_values)), 9)
