"""What cost a learner the most in a group, and the commands that look into it."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from gathershare.experiments.benchmarks.suite_runs import LearnerRuns
from gathershare.experiments.plan import Suite
from gathershare.experiments.planning.settings import learner_flags, repeat_command
from gathershare.experiments.reporting.terminal import counted

_NEARLY_PERFECT = 0.995


class Diagnosis(NamedTuple):
    """Some sentences, and the command that repeats the runs that they describe."""

    diagnosis: str
    repeat: str | None = None


def diagnose(draws: Sequence[Suite], runs: LearnerRuns, tasks: list[int]) -> Diagnosis:
    """The worst failure among a group's tasks. Of equally bad ones, the first."""
    has_ladders = draws[0].has_ladders
    misses = _misses(runs, tasks, has_ladders)
    if not misses:
        if runs.score[:, tasks, :, -1].mean() >= _NEARLY_PERFECT:
            return Diagnosis("It solved every task.")
        return Diagnosis("It solved every task, but its policies sometimes take worse actions.")

    def cost(place: tuple[int, int]) -> int:
        """On a ladder, a miss also costs every rung above it."""
        rungs_lost = (len(tasks) - tasks.index(place[1]) + 1) // 2
        return misses[place].total() * (rungs_lost if has_ladders else 1)

    draw, position = worst = max(sorted(misses), key=cost)
    task = draws[draw].tasks[position]
    where = task.id + (f" of draw {task.draw}" if len(draws) > 1 else "")
    where += f" ({task.level})" if task.level else ""
    verb = "stopped at" if has_ladders else "missed"
    ((ending, seeds),) = misses[worst].most_common(1)
    which = "The" if seeds == misses[worst].total() else f"In {seeds} of them, the"
    sentences = (
        f"{misses[worst].total()} of {counted(runs.seeds, 'seed')} {verb} {where}. "
        f"{which} learner {ending}."
    )
    command = repeat_command(runs.plan, runs.learner, task, draws[0].budgets[-1], runs.seeds)
    return Diagnosis(sentences, command)


def _misses(
    runs: LearnerRuns, tasks: list[int], is_ladder: bool
) -> dict[tuple[int, int], Counter[str]]:
    """By (draw, task), how the seeds that missed it ended. A climb counts only its first miss."""
    found: dict[tuple[int, int], Counter[str]] = defaultdict(Counter)
    stopped = set()
    for (draw, task, seed), ending in sorted(runs.misses.items()):
        if task in tasks and (draw, seed) not in stopped:
            found[draw, task][ending] += 1
            if is_ladder:
                stopped.add((draw, seed))
    return found


def check_command(runs: LearnerRuns) -> str | None:
    """The command that looks for a bug, if the learner missed a task and learns from play."""
    if not runs.misses or runs.learner.given_rules:
        return None
    _, *learner = learner_flags(runs.learner)  # `check` takes the learner without `--algo`.
    return shlex.join(["gathershare", "check", *learner])
