"""Verdicts and estimates in words."""

from collections.abc import Iterator, Sequence

from gathershare.envs.rules import Rules
from gathershare.envs.theory import Aftermath, Estimate, Verdict
from gathershare.experiments.reporting import terminal
from gathershare.experiments.reporting.terminal import yes_no

_HELD_BY = {
    "need": "need: it would pay against a partner who never retaliates",
    "reciprocity": "reciprocity: it would not pay against a partner who never retaliates",
}


def exact(
    rules: Rules, given: Verdict, likely: Verdict, response: Aftermath | None
) -> Iterator[str]:
    """The lines of a verdict. `likely` is the one on the most likely actions."""
    yield f"Game: {terminal.describe(rules)}"
    yield f"Learned: {given.phase}. The theory's phase: {given.theory_phase or 'not known'}."
    for seat, (share, value) in enumerate(zip(given.generosity, given.values, strict=True)):
        yield f"  player_{seat} splits equally {share:.1%} of the time; its value is {value:.6g}."
    yield (
        f"The most likely actions are an equilibrium: {yes_no(given.is_equilibrium)}. "
        f"They match the theory: {yes_no(given.matches_theory)}."
    )
    if given.undecided:
        yield "  But the policies are undecided: some most likely action has a chance under 75%."
    if rules.memory or given.is_nash != given.is_equilibrium:
        yield (
            f"  Nash from the start: {yes_no(given.is_nash)}. Perfect, in every state: "
            f"{yes_no(given.is_equilibrium)}."
        )
    if given.held_by and (rules.memory or given.held_by != "need"):
        yield f"  Their generosity is held up by {_HELD_BY[given.held_by]}."
    if given.holds_where_reachable and not given.is_equilibrium:
        yield "  They fail only in states that no play can reach."
    if likely.deviations != given.deviations:
        yield from _deviations(likely)
    yield f"As given, NashConv is {given.nash_conv:.6g} and the worst gain {given.worst_gain:.6g}."
    yield from _deviations(given)
    if response:
        yield "The chance of the equal split, after player_0 is forced to be selfish in round 0:"
        yield f"  {'round':<10}" + "".join(f"{k:>6}" for k in range(len(response.generosity)))
        for seat, shares in enumerate(zip(*response.generosity, strict=True)):
            cells = ("-" if share is None else f"{share:.2f}" for share in shares)
            yield f"  {f'player_{seat}':<10}" + "".join(f"{cell:>6}" for cell in cells)


def _deviations(verdict: Verdict) -> Iterator[str]:
    if not verdict.deviations:
        yield "  Nobody would gain by deviating, in any state."
    for found in verdict.deviations:
        yield (
            f"  player_{found.player} would gain {found.gain:.6g} by deviating {found.state}: it "
            f"should {found.action} ({round(verdict.gains[found.player], 12):.6g} from the start)."
        )


def totals(verdicts: Sequence[Verdict], failed: int) -> str:
    """One line on many runs. Those that failed count against the shares."""
    line = (
        f"{sum(v.is_equilibrium for v in verdicts):,} of {len(verdicts) + failed:,} "
        f"runs are an equilibrium"
    )
    if matching := [v.matches_theory for v in verdicts if v.matches_theory is not None]:
        line += f" and {sum(matching):,} of {len(matching) + failed:,} match the theory"
    if undecided := sum(verdict.undecided for verdict in verdicts):
        line += f"; {undecided:,} are undecided"
    return line + (f"; {failed:,} failed." if failed else ".")


def estimated(rules: Rules, found: Estimate) -> Iterator[str]:
    """The lines of an estimate."""
    yield f"Game: {terminal.describe(rules)}"
    yield (
        f"ESTIMATED from {found.episodes:,} episodes of play, not exact. In brackets, "
        f"95% intervals."
    )
    for seat in range(rules.players):
        yield f"  player_{seat}: value {found.values[seat]}"
        yield f"    generosity {found.generosity[seat] or 'not seen'}"
        yield f"    dependence on history {found.history_dependence[seat] or 'not seen'}"
        yield f"    to {found.deviations[seat]} would gain it {found.deviation_gains[seat]}"
        if not found.was_reset[seat]:
            yield "    it has no reset(), so any state that it keeps outlived each episode"
    yield (
        f"NashConv is at least {found.nash_conv_at_least:.3g}, with 95% confidence. It may be far "
        "more: play cannot show an equilibrium."
    )
