"""What `check` returns, and its findings in words."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from statistics import fmean
from typing import Any

from gathershare.envs.core.errors import BadInput
from gathershare.experiments.checking.findings import findings
from gathershare.experiments.checking.probes import ROUNDS
from gathershare.experiments.reporting import glossary
from gathershare.experiments.reporting.page import Plot, Section
from gathershare.experiments.reporting.results import Results
from gathershare.experiments.reporting.terminal import Table, counted
from gathershare.experiments.storing.files import replacing
from gathershare.experiments.storing.run_folder import RunFolder

_MOST_CRASHES_SHOWN = 3


class CheckResults(Results):
    """One learner in the probes. Write `assert found.passed, found` to see why it did not pass."""

    _usual_title = "gathershare check"

    def __init__(self, folders: Sequence[RunFolder]) -> None:
        if len(folders) > 1:
            raise BadInput("a check is about one learner, so give one folder at a time")
        super().__init__(folders)

    @cached_property
    def findings(self) -> dict[str, Any]:
        """All that was found, as in `check.json`."""
        return findings(self._folders[0].plan, self._folders[0].results())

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
        return f"<Check of {self.findings['learner']}: {self._headline()} See {self.folder}>"

    def _write_own_files(self, path: Path) -> None:
        with replacing(path / "check.json") as file:
            json.dump(self.findings, file, indent=2)

    def _subject(self) -> str:
        found = self.findings
        horizon = f", {found['horizon']} horizon" if found["horizon"] else ""
        runs = f"{len(found['probes'])} probes × {counted(found['seeds'], 'seed')}"
        return f"{found['learner']}: {runs} × {found['rounds']:,} rounds{horizon}"

    def _summary(self) -> Iterator[str | Table]:
        yield self._headline()
        for section in self._verdict_sections():
            yield from ("", f"{section.heading}: {section.text}")
            yield from (f"  {note}" for note in section.notes)

    def _make_sections(self) -> Iterator[Section]:
        from gathershare.experiments.checking import figure  # Matplotlib is slow to import.

        yield glossary.opening(
            "This page shows what one learner chose in the probes, which are small games against "
            "a fixed partner in which either sharing or keeping more is the one right choice."
        )
        probes = self.findings["probes"]
        yield Section(self._headline(), plots=[Plot("probes", partial(figure.draw, probes))])
        yield from self._verdict_sections()
        header = ["probe", "game", "right choice", "made it", "result"]
        yield Section("All the probes", tables=[Table(header, list(map(_row, probes)))])

    def _headline(self) -> str:
        found = self.findings
        sure = [one["fault"] for one in found["explanations"] if one["evidence"]]
        alike = [name for name in found["faults"] if name not in sure]
        but = f" but {' and '.join(found['allowed'])}, which you allow" if found["allowed"] else ""
        return {
            "passed": f"Passed: no fault was found{but}.",
            "fault": f"Found {' and '.join(sure)}" + "".join(f", or {a}" for a in alike) + ".",
            "unknown": "Something is wrong, but no known fault fits.",
            "undecided": "Undecided: it has not learned enough to be judged. Raise --rounds.",
            "crashed": "Not passed: some of its runs crashed.",
            "unfinished": "There is no verdict until all runs are finished.",
        }[found["outcome"]]

    def _verdict_sections(self) -> Iterator[Section]:
        """What the terminal and the page both say below the headline."""
        found = self.findings
        by_id = {probe["probe"]: probe for probe in found["probes"]}
        for one in found["explanations"]:
            if one["evidence"]:
                evidence = [by_id[probe] for probe in one["evidence"]]
                yield _with_probes(one["fault"], one["bug"], evidence, one["where"])
            else:
                text = f"{one['bug']} That would lead to much the same choices."
                yield Section(f"Or {one['fault']}", text, notes=[one["where"]])
        missed = [probe for probe in found["probes"] if probe["status"] in ("failed", "unsure")]
        missed.sort(key=lambda probe: fmean(probe["chance_of_right"]))
        if found["outcome"] == "unknown":
            text = "It chose wrongly in a pattern that no fault, or pair of faults, would give."
            yield _with_probes("Failed probes", text, missed)
        if found["outcome"] == "undecided":
            yield Section("What to do", _advice(found))
        if found["crashes"]:
            yield _crashes(found)
        if found["outcome"] in ("passed", "fault", "unknown"):
            yield Section("Discount", _discount(found))
        yield Section("Probes", _tally(found))


def _row(probe: dict[str, Any]) -> list[str]:
    chances = probe["chance_of_right"]
    chosen = f"{fmean(chances):.0%}" if chances and not probe["why_not"] else ""
    return [_name(probe), probe["about"], probe["right"], chosen, probe["status"]]


def _name(probe: dict[str, Any]) -> str:
    return str(probe["probe"].removeprefix("probe/"))


def _with_probes(heading: str, text: str, probes: list[dict[str, Any]], *notes: str) -> Section:
    repeat = [f"To repeat probe {_name(probes[0])}:", probes[0]["repeat"]] if probes else []
    return Section(heading, text, notes=[*map(_evidence, probes), *notes, *repeat])


def _evidence(probe: dict[str, Any]) -> str:
    right = {"share": "share", "keep": "keep more"}[probe["right"]]
    return (
        f"In probe {_name(probe)}, {probe['about']}. It should {right}, and does so "
        f"{fmean(probe['chance_of_right']):.0%} of the time."
    )


def _advice(found: dict[str, Any]) -> str:
    more = max(ROUNDS, 4 * found["rounds"])
    return (
        "A right but slow or noisy learner could have made these choices, so it is accused of "
        f"nothing. Run the check again with `--rounds {more}`."
    )


def _crashes(found: dict[str, Any]) -> Section:
    crashes = found["crashes"]
    runs = counted(sum(crash["runs"] for crash in crashes), "run")
    notes = [crash["error"] for crash in crashes[:_MOST_CRASHES_SHOWN]]
    for probe in found["probes"]:
        if len(probe["chance_of_right"]) < found["seeds"]:
            notes += ["To repeat one:", probe["repeat"]]
            break
    return Section("Crashes", f"{runs} gave no policy.", notes=notes)


def _discount(found: dict[str, Any]) -> str:
    discount = found["discount"]
    if discount is None:
        return "It cannot be measured, because the fault changes what sharing is worth."
    text = (
        f"It was told {discount['told']} a round, and acts on about {discount['used']} "
        f"(between {discount['low']:g} and {discount['high']:g})."
    )
    if found["horizon"] == "random":
        text += " On the random horizon, that counts both its gamma and the ending of episodes."
    return text


def _tally(found: dict[str, Any]) -> str:
    counts = Counter(probe["status"] for probe in found["probes"] if not probe["why_not"])
    sentences = [", ".join(f"{count} {status}" for status, count in counts.most_common()) + "."]
    left_out = defaultdict(list)
    for probe in found["probes"]:
        if probe["why_not"]:
            left_out[probe["why_not"]].append(_name(probe))
    for reason, names in left_out.items():
        sentences.append(f"These do not apply, as {reason}: {', '.join(names)}.")
    if found["outcome"] != "crashed" and found["rounds_played"] < found["rounds"] / 2:
        sentences.append(f"It played only {found['rounds_played']:,} rounds a run.")
    return " ".join(sentences)
