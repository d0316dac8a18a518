"""Run folders of earlier formats, read as the current one. Only `run_folder` calls this module.

Formats 1 and 2 kept no plan, only the config that made it, with every list written out. What the
releases did with such a config is frozen here, so that no later change to planning can damage them.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import FIELDS, Rules
from gathershare.envs.theory.verdict import judge
from gathershare.experiments import kinds
from gathershare.experiments.judging.verdicts import verdict_record
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import Learner, Partner, Plan, Result, Run, Task
from gathershare.experiments.user_code.checksums import SINCE_FORMAT_4, UNSURE

_COLUMNS_SINCE_5 = ("verdict", "meeting")
_COLUMNS_SINCE_3 = ("welfare", "equality", "sees_others_rewards")
_COLUMNS_SINCE_2 = ("memory", "is_nash", "held_by", "undecided", "given_rules", "rounds_declared")
_SEEDS = {"quick": 3, "full": 5, "frontier": 3}
_Q_SETTINGS_SINCE_2 = {
    "in_turns": 0.0,
    "turns": 3,
    "turn_epsilon": 1.0,
    "turn_step_size_decay": 0.9,
    "waiting_epsilon": 0.04,
    "kernel": "lanes",
}


def description_of(description: dict[str, Any], database_version: int) -> dict[str, Any]:
    """The JSON of a stored plan, in the newest form."""
    if database_version < 3:  # Format 3.
        for task in description["tasks"]:
            task["group"] = task["id"].partition("/")[0]
            task["seed_name"] = task["id"].rstrip("ab")
        if description["kind"] == "check":
            description["config"]["probes_version"] = 1
    if database_version < 4:  # Formats 3 and 4.
        description["omitted_columns"] += _COLUMNS_SINCE_5
        description["variants"] = []
    return description


def plan_of(file: Path, manifest: dict[str, Any], revision: int) -> Plan:
    """The plan that a manifest of format 1 or 2 stands for."""
    coming = manifest.get("coming")  # The plan that it was growing into, if that was interrupted.
    try:
        if coming and coming["stamp"] == revision:
            manifest = manifest | coming
        plan = _plan(manifest)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise BadInput(f"{file.parent} is damaged: cannot read its plan ({error!r})") from error
    if plan.size != manifest["runs"]:
        raise BadInput(f"{file} is damaged: its settings make other runs")
    return plan


def result_of(run: Run, result: Result) -> Result:
    """A result of any format, with what the earlier ones did not keep."""
    record = result.record
    if not result.policy:
        return result
    if "undecided" not in record:  # Format 1.
        lacking = {"failure": None, "rounds_declared": False, **_verdicts(run.task, result.policy)}
        return result._replace(record=lacking | record)
    if run.learner.is_program and record.get("unread_decisions") is None:  # Format 4.
        return result._replace(record=record | {"unread_decisions": _unread(run, result) or None})
    return result


def _unread(run: Run, result: Result) -> int:
    """At how many decisions a program's policy is the even guess that stands for too few moves."""
    states = states_of(run.task.rules)
    is_even = (unpack(result.policy) == 1 / run.task.rules.splits).all(axis=-1)
    seats = [seat for seat, one in enumerate(run.learners_by_seat) if one == run.learner]
    is_its_own = states.has_decision & np.isin(states.mover, seats)
    return int((is_even & is_its_own & states.reachable).sum())


def as_stored(run: Run) -> Run:
    """A run as these formats give it back. They lose a `None` that replaces another default."""
    learner = run.learner
    if None not in learner.settings.values():
        return run
    settings = {
        key: "none" if value is None and isinstance(learner.defaults.get(key), str) else value
        for key, value in learner.settings.items()
    }
    kept = {key: x for key, x in settings.items() if x is not None or key in learner.defaults}
    return run._replace(learner=replace(learner, settings=kept))


def is_same_code(old: str, new: str, format_version: int) -> bool | None:
    """What a stored checksum and today's say of a learner's code, or `None` if they cannot tell.

    Format 1 has the checksum of a function's own file alone. Format 2 has those of objects by a
    method that we no longer have, and so has format 3 for some objects.
    """
    if "~" in old or (format_version < 4 and SINCE_FORMAT_4 in new):
        return None
    if old not in (new, new.partition("+")[0]):
        return False
    return None if old.startswith(UNSURE) else True


@lru_cache(maxsize=64)
def _verdicts(task: Task, policy: bytes) -> dict[str, Any]:
    table = unpack(policy)
    states = states_of(task.rules)
    return verdict_record(task, states, table, judge(states, table))


def _plan(manifest: dict[str, Any]) -> Plan:
    kind = manifest["kind"]
    config, code = _config_and_code(manifest)
    tasks = list(_tasks(config, code["partners"]))
    learners = []
    budgets = []
    for name in config["algo"]:
        table = dict(config.get(name, {}))
        rounds = _listed(table.pop("rounds", config.get("rounds")))
        for learner in _learners(name, table, code["learners"].get(name)):
            learners.append(learner)
            budgets.append(rounds)

    seeds = range(config["seeds"])
    places = range(len(tasks))
    entered = list(enumerate(budgets))
    if kind == "train":
        runs = [(t, k, r, s) for t in places for k, own in entered for r in own for s in seeds]
        defaults: dict[str, Any] = {}
        if "task" in config:
            defaults = {"seeds": _SEEDS["frontier" if "draw" in config else "full"]}
    else:
        runs = [(t, k, r, s) for k, own in entered for t in places for s in seeds for r in own]
        defaults = {"seeds": _SEEDS[config["suite"]], "all_runs": True}
    omitted = [*_COLUMNS_SINCE_3, *_COLUMNS_SINCE_5]
    if manifest["format_version"] == 1:
        omitted += [*_COLUMNS_SINCE_2, *(["failure"] if kind == "train" else [])]
    return Plan(kind, config, tasks, learners, np.array(runs), False, defaults, omitted)


def _config_and_code(manifest: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Both as format 2 has them. In format 1, a benchmark's settings were not a config."""
    settings = manifest["settings"]
    code: dict[str, Any] = manifest.get("code", {"learners": {}, "partners": {}})
    if (manifest["kind"], manifest["format_version"]) != ("benchmark", 1):
        return settings, code
    config = {key: settings[key] for key in ("suite", "groups", "seeds", "timeout")}
    config |= {"version": 1, "algo": settings["learners"]}
    config["rounds"] = list(kinds.suites()[settings["suite"]](None).budgets)
    for name, own in zip(settings["learners"], settings["code"], strict=True):
        if isinstance(own, dict):
            config[name] = own
        else:
            code["learners"][name] = {"checksum": own, "defaults": {}, "given_rules": False}
    return config, code


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _tasks(config: dict[str, Any], checksums: dict[str, str]) -> Iterator[Task]:
    if "task" in config:
        suite = kinds.suite_of_task(config["task"], config.get("draw"))
        yield from (task for task in suite.tasks if task.id == config["task"])
        return
    if "suite" in config:
        suite = kinds.suites()[config["suite"]](config.get("draw"))
        yield from (task for task in suite.tasks if task.group in config["groups"])
        return
    axes = {name: _listed(config[name]) for name in FIELDS if name in config}
    if "weights" in axes and not isinstance(axes["weights"][0], list):
        axes["weights"] = [axes["weights"]]
    partners = [
        Partner(name, learners_seat=config["seat"], checksum=checksums.get(name, ""))
        for name in config.get("partner", ())
    ]
    for values in product(*axes.values()):
        rules = Rules(**dict(zip(axes, values, strict=True)))
        yield from [Task(rules, partner=partner) for partner in partners] or [Task(rules)]


def _learners(name: str, table: dict[str, Any], code: dict[str, Any] | None) -> Iterator[Learner]:
    algo = table.pop("algo", name)
    keys = [key for key in (code["defaults"] if code else {}) | table if key in table]
    for values in product(*(_listed(table[key]) for key in keys)):
        chosen = dict(zip(keys, values, strict=True))
        if code is not None:
            yield _function(name, algo, chosen, code)
            continue
        if algo in ("q", "hysteretic"):
            chosen |= {k: v for k, v in _Q_SETTINGS_SINCE_2.items() if k not in chosen}
        yield Learner(name, algo, chosen, given_rules=algo in ("gradient", "lola"))


def _function(name: str, algo: str, chosen: dict[str, Any], code: dict[str, Any]) -> Learner:
    defaults = code["defaults"]
    settings = defaults | {key: _with_none(chosen[key], defaults.get(key)) for key in chosen}
    for key, default in defaults.items():
        if default is None and settings[key] is None:
            del settings[key]
    checksum = code["checksum"]
    if "~" in checksum:
        checksum = UNSURE + checksum
    return Learner(
        name,
        algo,
        settings,
        "function",
        given_rules=code["given_rules"],
        checksum=checksum,
        defaults=defaults,
    )


def _with_none(value: Any, default: Any) -> Any:
    """These formats wrote `None` as text. Where the default is text, the two cannot be told."""
    return None if value == "none" and not isinstance(default, str) else value
