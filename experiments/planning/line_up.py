"""Which learners a config and its flags name, and which settings go to which."""

from collections.abc import Collection, Mapping
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.planning import parsing
from gathershare.experiments.planning.entrants import Family
from gathershare.experiments.planning.grid import SYMBOLS
from gathershare.experiments.planning.user_functions import Facts, name_of


def families(
    layers: list[Mapping[str, Any]],
    keys: Collection[str],
    version: int,
    stored: Mapping[str, Facts] | None,
) -> list[Family]:
    """The learners of `algo`, with their settings. Each layer overrides those before it.

    `keys` are the experiment's own. Any other is a learner's table, or a setting. `stored` are
    a folder's facts about its functions, which are then not loaded.
    """
    tables: dict[str, Any] = {}
    for layer in layers:
        for name, table in layer.items():
            if isinstance(table, Mapping) and name not in keys:
                tables[name] = tables.get(name, {}) | dict(table)
    algo = next((layer["algo"] for layer in reversed(layers) if "algo" in layer), "q")
    chosen = _targets(algo, tables, keys)
    parsing.distinct("algo", [name for name, _ in chosen])
    for name, target in chosen:
        if stored is not None and name not in stored and target not in LEARNERS:
            raise BadInput(f"nothing is recorded about the learner {name}")
    facts = stored or {}
    entered = {name: Family(name, target, version, facts.get(name)) for name, target in chosen}

    for layer in layers:
        shared = {k: v for k, v in layer.items() if k not in keys and k not in tables}
        for key in shared:
            _require_setting(key, keys, entered)
        settings = layer.get("set", {})
        if not isinstance(settings, Mapping):
            raise BadInput("set must be a table of settings, written [set]")
        shared |= {"rounds": layer["rounds"]} if "rounds" in layer else {}
        for key, value in (shared | dict(settings)).items():
            _set(key, value, entered, keys)
        for name in layer.keys() & tables.keys():
            _apply_table(name, layer[name], entered, keys, version)
    return list(entered.values())


def _targets(algo: Any, tables: Mapping[str, Any], keys: Collection[str]) -> list[tuple[str, Any]]:
    """Each name, with the built-in learner, the `module:function` or the function behind it."""
    found = []
    for entry in parsing.items(algo):
        if isinstance(entry, Mapping):
            found += [(str(name), target) for name, target in entry.items()]
        elif callable(entry):
            name = name_of(entry)
            found.append((f"your_{name}" if name in keys else name, entry))
        elif not isinstance(entry, str):
            raise BadInput(f"algo must name learners, not {checks.shown(entry)}")
        elif "=" in entry and entry.partition("=")[0].isidentifier():
            found.append((entry.partition("=")[0], entry.partition("=")[2]))
        else:
            name = entry if entry in tables else parsing.word(entry, LEARNERS)
            found.append((name, tables.get(name, {}).get("algo", name)))
    for name, target in found:
        if (name in LEARNERS or name in keys) and target != name:
            raise BadInput(f"{name} is a built-in learner or a config key: choose another name")
        if not isinstance(target, str) and not callable(target):
            raise BadInput(f"the algo of {name} must name a learner, not {checks.shown(target)}")
    return [(name, parsing.word(target, LEARNERS)) for name, target in found]


def _require_setting(key: str, keys: Collection[str], entered: Mapping[str, Family]) -> None:
    if key in LEARNERS or key in entered:
        raise BadInput(f"{key} must be a table of settings, written [{key}]")
    if key in SYMBOLS:
        raise BadInput(f"the game's {key} is written {SYMBOLS[key]}; a learner's goes under set")
    settings = [name for family in entered.values() for name in family.defaults]
    checks.known_keys("config key", [key], list(dict.fromkeys([*keys, *settings])))


def _set(key: str, value: Any, entered: Mapping[str, Family], keys: Collection[str]) -> None:
    """`lr` goes to every learner that has it, and `q.epsilon_end` to that learner alone."""
    if isinstance(value, Mapping):  # TOML reads q.epsilon_end as a table.
        for inner in value:
            _set(f"{key}.{inner}", value[inner], entered, keys)
        return
    owner, _, setting = key.rpartition(".")
    if owner:
        owner = parsing.word(owner, entered)
        checks.known_keys("learner to set", [owner], entered)
        entered[owner].set(setting, value)
        return
    takers = [family for family in entered.values() if family.takes(key)]
    if not takers:
        known = list(dict.fromkeys(name for f in entered.values() for name in f.defaults))
        hint = checks.suggestion(key, known) if known else "they have none"
        if key in keys or key in SYMBOLS:
            hint = f"it has a flag of its own, --{key}"
        raise BadInput(f"no learner here has a setting {key!r}; {hint}")
    for family in takers:
        family.set(key, value)


def _apply_table(
    name: str, table: Any, entered: Mapping[str, Family], keys: Collection[str], version: int
) -> None:
    """A table for a built-in learner that is not entered is checked all the same."""
    if not isinstance(table, Mapping):
        raise BadInput(f"{name} must be a table of settings, written [{name}]")
    if name not in entered and name not in LEARNERS:
        if "algo" not in table and ":" not in name:
            checks.known_keys("config key", [name], [*keys, *LEARNERS, *entered])
        return
    family = entered.get(name) or Family(name, name, version, None)
    for key, value in table.items():
        if key in keys and not family.takes(key) and (key != "algo" or name in LEARNERS):
            raise BadInput(f"{key} is under [{name}]; move it above the first table")
        if key != "algo":
            family.set(key, value)
    if name not in entered:
        family.entrants()
