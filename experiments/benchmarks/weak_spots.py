"""What cost a learner the most in a group, and the command that repeats it."""

from collections import Counter

from gathershare.experiments.benchmarks import Json
from gathershare.experiments.benchmarks.suite_runs import LearnerRuns
from gathershare.experiments.planning.settings import repeat_command
from gathershare.experiments.reporting.terminal import counted

FLAWLESS = "It solved every task."
_NOT_FIRM = "It solved every task, but its policies sometimes take worse actions."
_NEARLY_PERFECT = 0.995


def weak_spot(runs: LearnerRuns, group: str) -> Json:
    """A group's worst failure in words, and the command that repeats it. Of ties, the first."""
    own = runs.counted[runs.counted.group == group]
    misses = own[own.score == 0]
    if misses.empty:
        is_perfect = own.score.mean() >= _NEARLY_PERFECT
        return {"diagnosis": FLAWLESS if is_perfect else _NOT_FIRM, "repeat": None}

    suite = runs.suite
    tasks = {(s.draw or 0, t.id): t for s in runs.draws for t in s.tasks if t.group == group}
    ids = [task.id for task in suite.tasks if task.group == group]
    by_task = {place: rows.ending for place, rows in misses.groupby(["draw", "task"], sort=False)}

    def cost(place: tuple[int, str]) -> int:
        """On a ladder, a miss also costs every rung above it."""
        rungs_lost = (len(ids) - ids.index(place[1]) + 1) // 2
        return len(by_task[place]) * (rungs_lost if suite.has_ladders else 1)

    worst = max(by_task, key=cost)
    task, endings = tasks[worst], Counter(by_task[worst])
    where = task.id + (f" of draw {task.draw}" if len(runs.draws) > 1 else "")
    where += f" ({task.level})" if task.level else ""
    verb = "stopped at" if suite.has_ladders else "missed"
    ((ending, seeds),) = endings.most_common(1)
    which = "The" if len(endings) == 1 else f"In {seeds} of them, the"
    how_many = f"{endings.total()} of {counted(runs.seeds, 'seed')}"
    return {
        "diagnosis": f"{how_many} {verb} {where}. {which} learner {ending}.",
        "repeat": repeat_command(runs.plan, runs.learner, task, suite.budgets[-1], runs.seeds),
    }
