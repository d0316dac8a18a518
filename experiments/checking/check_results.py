"""What `check` returns, and its findings in words."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from statistics import fmean
from typing import Any

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.checking.faults import FAULTS
from gathershare.experiments.checking.findings import findings
from gathershare.experiments.checking.probes import TESTS, VERSION
from gathershare.experiments.plan import marked
from gathershare.experiments.reporting import glossary
from gathershare.experiments.reporting.page import Plot, Section
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.reporting.terminal import Table, counted
from gathershare.experiments.storing.files import replacing
from gathershare.experiments.storing.run_folder import RunFolder

_MOST_SHOWN = 3
_FIRM = 0.8
_OF_PROBES = (
    "A probe is a small game in which either sharing or keeping more is the one right choice. "
    "Probes and seeds beyond the first few are run only where there is doubt."
)
_IDLE_ROUNDS = (
    "Evaluation episodes, and steps before learning starts, use up a program's rounds too: turn "
    "them off, or raise --rounds."
)


class CheckResults(Results):
    """One learner in the probes. Write `assert found.passed, found` to see why it did not pass."""

    _usual_title = "gathershare check"

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        if len(folders) > 1:
            raise BadInput("a check is about one learner, so give one folder at a time")
        super().__init__(folders)

    @cached_property
    def findings(self) -> dict[str, Any]:
        """All that was found, as in `check.json`. A check with older probes keeps its verdict."""
        [folder] = self._folders
        found = findings(folder.plan, {run.number: one.record for run, one in folder.results()})
        if found["probes_version"] < VERSION and folder.manifest["finished"]:
            with suppress(OSError, ValueError, TypeError, KeyError):
                stored = json.loads((folder.path / "check.json").read_bytes())
                if stored["outcome"] and ("tests" not in stored or stored["is_as_stored"]):
                    found |= {"tests": [], "suspect": None, "is_as_stored": True} | stored
        return found

    @property
    def passed(self) -> bool:
        """Whether it learned the probes, with no crash and no fault but those that are allowed."""
        return bool(self.findings["passed"])

    @property
    def faults(self) -> list[str]:
        """The names of the faults that were found, likeliest first."""
        return list(self.findings["faults"])

    def __repr__(self) -> str:
        # pytest shortens a long repr in the middle, so this is only the verdict.
        return f"<Check of {self.findings['learner']}: {self._verdict()} See {self.folder}>"

    def _write_own_files(self, path: Path) -> None:
        found = self.findings
        with replacing(path / "check.json") as file:
            json.dump(found, file, indent=2)

    def _subject(self) -> str:
        found = self.findings
        horizon = f", {found['horizon']} horizon" if found["horizon"] else ""
        name = marked(found["learner"], self._folders[0].plan.learners[0])
        return (
            f"{name}: {counted(found['runs'], 'run')}, budget {found['rounds']:,} rounds{horizon}"
        )

    def _verdict(self) -> str:
        found = self.findings
        sure = [one["fault"] for one in found["explanations"] if one["evidence"]]
        alike = [name for name in found["faults"] if name not in sure]
        but = f" but {' and '.join(found['allowed'])}, which you allow" if found["allowed"] else ""
        return {
            "passed": f"Passed: no fault was found{but}.",
            "fault": f"Found {' and '.join(sure)}" + "".join(f", or {a}" for a in alike) + ".",
            "unknown": "Not passed: it chooses wrongly, but no fault can be named for sure.",
            "undecided": "Undecided: a right but slow or noisy learner could have done the same.",
            "crashed": "Not passed: some of its runs crashed.",
            "unfinished": "There is no verdict until all runs are finished.",
        }[found["outcome"]]

    def _finding(self) -> str:
        found = self.findings
        more = [one["bug"] for one in found["explanations"][:1]]
        if found["passed"]:
            more = ["Losses, clipping and entropy are not examined."]
        for flag, count in (found["would_settle"] or {}).items():
            more = [f"Run the check again with `--{flag} {count}`."]
        return " ".join([self._verdict(), *more])

    def _table(self) -> Table:
        rows = [
            [f"It {test['claim']}", ": ".join(filter(None, [test["status"], test["note"]]))]
            for test in self.findings["tests"]
        ]
        return Table(["test", "result"], rows)

    def _summary(self) -> Iterator[str | Table]:
        if self.findings["tests"]:
            yield self._table()
        for section in self._details():
            yield from ("", f"{section.heading}: {section.text}".rstrip())
            yield from (f"  {note}" for note in section.notes)

    def _make_sections(self) -> Iterator[Section]:
        from gathershare.experiments.checking import figure  # Matplotlib is slow to import.

        probes = [probe for probe in self.findings["probes"] if probe["status"] != "not run"]
        yield Section("", tables=[self._table()])
        yield from self._details()
        if played := [one for one in probes if one["chance_of_right"] and not one["why_not"]]:
            draw = partial(figure.draw, played, marked("", self._folders[0].plan.learners[0]))
            yield Section("Probes", _OF_PROBES, plots=[Plot("probes", draw)])
        header = ["probe", "game", "right choice", "made it", "result"]
        table = Table(header, list(map(_row, probes)))
        yield Section("The probes one by one", tables=[table], is_folded=True)
        yield glossary.terms()

    def _details(self) -> Iterator[Section]:
        """What the terminal and the page both say below the table."""
        found = self.findings
        by_id = {probe["probe"]: probe for probe in found["probes"]}
        for place, one in enumerate(found["explanations"]):
            evidence = [by_id[probe] for probe in one["evidence"]]
            heading = one["fault"] if evidence else f"Or {one['fault']}"
            text = one["bug"] if evidence else f"{one['bug']} That would look much the same."
            if not place:  # The finding has said what it is.
                heading, text = "Evidence", ""
            yield _with_probes(heading, text, evidence, one.get("twin"), one["where"])
        if found["outcome"] in ("unknown", "undecided"):
            yield from _what_was_seen(found)
        if found["crashes"]:
            yield _crashes(found)
        elif remarks := list(_remarks(found)):
            yield Section("Remarks", notes=remarks)
        if found["probes_version"] < VERSION:
            how = "as it was stored" if found.get("is_as_stored") else "worked out anew"
            yield Section(
                "Older probes",
                f"This folder has version {found['probes_version']} of the probes, which lacks the "
                f"basic tests and the twin runs. Its verdict is {how}. For today's, run the check "
                "into a new folder.",
            )


def _row(probe: dict[str, Any]) -> list[str]:
    chances = probe["chance_of_right"]
    chosen = f"{fmean(chances):.0%}" if chances and not probe["why_not"] else ""
    return [_name(probe), probe["about"], probe["right"], chosen, probe["status"]]


def _name(probe: dict[str, Any]) -> str:
    return str(probe["probe"].removeprefix("probe/"))


def _with_probes(
    heading: str, text: str, probes: list[dict[str, Any]], *notes: str | None
) -> Section:
    repeat = [f"To repeat probe {_name(probes[0])}:", probes[0]["repeat"]] if probes else []
    return Section(heading, text, notes=[*map(_evidence, probes), *filter(None, notes), *repeat])


def _evidence(probe: dict[str, Any]) -> str:
    should = {"share": "It should share", "keep": "It should keep more"}.get(
        probe["right"], "That seat should share and the other keep more. The worse one"
    )
    does = " does its part" if "/" in probe["right"] else ", and does so"
    chance = fmean(probe["chance_of_right"])
    return f"In probe {_name(probe)}, {probe['about']}. {should}{does} {chance:.0%} of the time."


def _what_was_seen(found: dict[str, Any]) -> Iterator[Section]:
    """The failed probes, their usual causes and the leading suspect, where no fault is named."""
    missed = [probe for probe in found["probes"] if probe["status"] in ("failed", "unsure")]
    missed.sort(key=lambda probe: fmean(probe["chance_of_right"]))
    causes = [
        f"A learner that never {test['claim']} usually has one of these: {causes}."
        for test in found["tests"]
        if test["status"] == "failed" and (causes := TESTS[test["test"]].causes)
    ]
    if missed:
        names = ", ".join(map(_name, missed)) + "."
        yield _with_probes("Probes that it did not pass", names, missed[:_MOST_SHOWN], *causes)
    if suspect := found["suspect"]:
        text = f"{suspect}, which is not confirmed. {FAULTS[suspect].bug}"
        yield Section("Leading suspect", text, notes=[FAULTS[suspect].where])


def _crashes(found: dict[str, Any]) -> Section:
    crashes = found["crashes"]
    runs = counted(sum(crash["runs"] for crash in crashes), "run")
    notes = [crash["error"] for crash in crashes[:_MOST_SHOWN]]
    for probe in found["probes"]:
        if probe["status"] == "crashed":
            notes += ["To repeat one:", probe["repeat"]]
            break
    return Section("Crashes", f"{runs} gave no policy.", notes=notes)


def _remarks(found: dict[str, Any]) -> Iterator[str]:
    if game := found["self_play"]:
        yield (
            f"In one game of self-play, at a discount of 0.8, its NashConv was "
            f"{game['nash_conv']:.3f}. That is what its seats could gain by playing otherwise, and "
            "it is 0 in an equilibrium."
        )
    if discount := found["discount"]:
        both = ", counting the ending of episodes" if found["horizon"] == "random" else ""
        yield (
            f"It was told a discount of {discount['told']} a round, and acts on about "
            f"{discount['used']} (between {discount['low']:g} and {discount['high']:g}){both}."
        )
    if 0.5 < (found["firmest"] or 0) < _FIRM and not found["faults"]:
        yield (
            f"Its policy never gets firm: even in the easiest probe it makes the right choice only "
            f"{found['firmest']:.0%} of the time. Exploration or few updates can do that, and so "
            "can a large entropy bonus or a softmax that is taken twice."
        )
    if found["outcome"] != "unfinished" and found["rounds_played"] < found["rounds"] / 2:
        yield f"It played only {found['rounds_played']:,} rounds a run."
    is_idle = found["outcome"] == "undecided" or "no_learning" in found["faults"]
    if found["estimated_from_moves"] and is_idle:
        yield _IDLE_ROUNDS
