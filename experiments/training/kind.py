"""What `train` runs: a grid of games, perhaps beside partners, or one task of a suite."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, ClassVar

from gathershare.agents.meeting import require_can_meet
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import FIELDS
from gathershare.experiments.kinds import Kind, suite_of_task
from gathershare.experiments.plan import Learner, Task
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.grid import Grid
from gathershare.experiments.planning.planner import SHARED_KEYS, Planner, Tasks
from gathershare.experiments.planning.settings import one_or_all
from gathershare.experiments.planning.sweep import Sweep
from gathershare.experiments.training.partner_choices import PARTNER_KEYS, Partners


class TrainingPlanner(Planner):
    """Each learner may have budgets of its own, and every run keeps a learning curve."""

    kind = "train"
    keys = (*FIELDS, *SHARED_KEYS, "draw", "checkpoints", "task", *PARTNER_KEYS)
    defaults: ClassVar[Mapping[str, Any]] = {"algo": "q", "checkpoints": 20}
    partners: Partners | None = None

    def tasks_of_suite(self) -> Tasks | None:
        """One task of a suite, to look at its runs closely."""
        given = self.given
        if "task" not in given:
            return None
        for key in (*FIELDS, *PARTNER_KEYS):
            if key in given:
                raise BadInput(
                    f"a task sets its own game and partner: give task or {key}, not both"
                )
        suite = suite_of_task(str(given["task"]), given.get("draw"))
        tasks = [task for task in suite.tasks if task.id == given["task"]]
        return Tasks(tasks, 1, {"task": given["task"], "draw": suite.draw}, suite)

    def tasks_of_grid(self) -> Tasks:
        """Every game of a grid, with each of the partners if there are any."""
        for key, owner in {"draw": "task", **dict.fromkeys(PARTNER_KEYS, "partner")}.items():
            if key in self.given and owner not in self.given:
                raise BadInput(f"{key} goes with {owner}")
        partners = self.partners
        if partners is None:
            return super().tasks_of_grid()
        grid = Grid(self.given)
        tasks = (Task(rules, partner=one) for rules in grid for one in partners.in_game(rules))
        return Tasks(tasks, grid.size * partners.size, grid.resolved() | partners.config())

    def usual_rounds(self) -> Any:
        budgets = super().usual_rounds()
        return budgets and budgets[-1]

    def enter_partners(self) -> None:
        if "partner" in self.given:
            self.partners = Partners(self.given, self.learners)

    def shared_budgets(self) -> tuple[int, ...]:
        return ()

    def pairs(self, tasks: list[Task], learners: list[Learner]) -> Iterable[tuple[Task, Learner]]:
        partners = {task.partner.learner for task in tasks if task.partner}
        shapes = {task.rules.shape: task.rules for task in tasks}
        for learner, partner, rules in product(learners, partners, shapes.values()):
            if partner is not None:
                names = learner.name, partner.name
                require_can_meet(learner.runnable, partner.runnable, rules, names)
        return product(tasks, learners)

    def rounds_and_seeds(self, learner: Learner) -> Iterable[tuple[int, int]]:
        return product(self.learners.sweeps[learner.name].budgets, range(self.seeds))

    def own_config(self) -> dict[str, Any]:
        return {"checkpoints": parsing.count("checkpoints", self.given["checkpoints"], 1000)}

    def learner_config(self, sweep: Sweep) -> dict[str, Any]:
        return {"rounds": one_or_all(sweep.budgets)} | sweep.config_table()


KIND = Kind(TrainingPlanner, f"{__package__}.training_results:TrainingResults", folder_name="run")
