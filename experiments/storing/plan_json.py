"""A plan as JSON data, in the newest format. `upgrade` converts the earlier ones."""

from dataclasses import asdict, fields
from typing import Any

from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.stored_variant import StoredVariant
from gathershare.envs.preferences import Preferences
from gathershare.envs.rules import Rules, stored_variant
from gathershare.experiments.plan import Learner, Partner, Plan, Task


def _fields(thing: Any, *without: str) -> dict[str, Any]:
    return {f.name: getattr(thing, f.name) for f in fields(thing) if f.name not in without}


def described(plan: Plan) -> dict[str, Any]:
    """A plan as JSON data, without its table of runs and without anything that is code."""

    def learner(one: Learner) -> dict[str, Any]:
        return _fields(one, "algorithm") | {"preferences": asdict(one.preferences)}

    def partner(one: Partner) -> dict[str, Any]:
        return _fields(one, "policy") | {"learner": one.learner and place[one.learner]}

    def game(one: Rules) -> dict[str, Any]:
        if one.variant is None:
            return vars(one)
        return vars(one) | {"variant": variants.setdefault(stored_variant(one), len(variants))}

    def task(one: Task) -> dict[str, Any]:
        return _fields(one, "stranger", "perturbation") | {
            "rules": game(one.rules),
            "partner": one.partner and partner(one.partner),
            "wrapper": one.perturbation and asdict(one.perturbation),
        }

    place = {one: k for k, one in enumerate(plan.everybody)}
    variants: dict[StoredVariant, int] = {}  # Many games share their tables.
    tasks = list(map(task, plan.tasks))
    return _fields(plan, "table") | {
        "tasks": tasks,
        "variants": [variant.to_json() for variant in variants],
        "learners": list(map(learner, plan.learners)),
        "partners": list(map(learner, plan.everybody[len(plan.learners) :])),
    }


def plan_from(description: dict[str, Any], table: Array) -> Plan:
    """The reverse of `described`."""

    def learner(one: dict[str, Any]) -> Learner:
        one["preferences"] = Preferences(**one["preferences"])
        return Learner(**one)

    def partner(one: dict[str, Any]) -> Partner:
        if one["learner"] is not None:
            one["learner"] = everybody[one["learner"]]
        return Partner(**one)

    def perturbation(one: dict[str, Any]) -> Perturbation:
        one |= {name: tuple(value) for name, value in one.items() if isinstance(value, list)}
        return Perturbation(**one)

    def task(one: dict[str, Any]) -> Task:
        if "variant" in one["rules"]:
            one["rules"]["variant"] = variants[one["rules"]["variant"]]
        one["rules"] = Rules(**one["rules"])
        one["partner"] = one["partner"] and partner(one["partner"])
        stored = one.pop("wrapper")  # The format's name for it.
        one["perturbation"] = stored and perturbation(stored)
        return Task(**one)

    variants = list(map(StoredVariant.from_json, description.pop("variants")))
    learners = list(map(learner, description.pop("learners")))
    everybody = [*learners, *map(learner, description.pop("partners"))]
    tasks = list(map(task, description.pop("tasks")))
    return Plan(**description, tasks=tasks, learners=learners, table=table)
