"""Which learners a config and its flags name, and which settings go to which."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.programs.program import Program
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.rules import ALIASES
from gathershare.envs.settings import PREFIX
from gathershare.experiments.kinds import LATER_KEYS
from gathershare.experiments.plan import Learner
from gathershare.experiments.planning import parsing, players, variant_choice
from gathershare.experiments.planning.settings import one_or_all
from gathershare.experiments.planning.sweep import Sweep, sweep_of
from gathershare.experiments.planning.variant_choice import VariantChoice
from gathershare.experiments.user_code.functions import FIRST_BUILT_INS

Layer = Mapping[str, Any]
_RENAMED = re.compile(r"([\w.+-]+)=(.*)")
_FILE_AND_NAME = re.compile(r"\.py:[\w.]+$")
_COMMAND_LINE = re.compile(r"^python[\d.]* | .*\{\w+\}")


class Learners:
    """The learners of an experiment, as it is being read.

    Args:
        layers: the config and then the flags. Each overrides those before it.
        keys: the experiment's own. Any other key is a learner's table, or a setting.

    Attributes:
        names: the entries of `algo`, in order. Each is in `sweeps` or in `scripted`.
        partners: the partners who learn.
    """

    def __init__(self, layers: Sequence[Layer], keys: Collection[str], version: int) -> None:
        self._layers = [dict(layer) for layer in layers]
        self._version = version
        self._keys = keys
        self._reserved = [key for key in keys if key not in LATER_KEYS]
        self._tables: dict[str, Any] = {}
        for layer in layers:
            for name, table in layer.items():
                if isinstance(table, Mapping) and name not in self._reserved:
                    self._tables[name] = self._tables.get(name, {}) | dict(table)
        self._variant: VariantChoice | None = None
        self.names: list[str] = []
        self.sweeps: dict[str, Sweep] = {}
        self.scripted: dict[str, Learner] = {}
        self.partners: dict[str, Sweep] = {}

    @property
    def size(self) -> int:
        """How many there are, counting each choice of settings and each budget, but no partner."""
        choices = sum(sweep.size * len(sweep.budgets) for sweep in self.sweeps.values())
        return choices + len(self.scripted)

    def each(self) -> list[Learner]:
        """One learner for each name, and each choice of its settings."""
        found = []
        for name in self.names:
            found += self.sweeps[name].learners() if name in self.sweeps else [self.scripted[name]]
        return found

    def config_tables(self, with_rounds: bool) -> dict[str, Any]:
        """Each learner's table, in a config that repeats the experiment."""
        tables = {name: {"algo": x.algo} for name, x in self.scripted.items() if name != x.algo}
        for name, sweep in self.sweeps.items():
            algo = {} if name == sweep.algo else {"algo": sweep.algo}
            rounds = {"rounds": one_or_all(sweep.budgets)} if with_rounds else {}
            tables[name] = algo | rounds | sweep.config_table()
        return tables

    def enter(self, entries: Sequence[Any], with_scripted: bool) -> None:
        """Enter all that the entries of `algo` name."""
        for entry in entries:
            for name, target in self.targets(entry):
                if with_scripted and players.is_scripted(target):
                    self.scripted[name] = players.as_learner(name, target)
                else:
                    self.add(name, target)
                self.names.append(name)
        parsing.distinct("algo", self.names)

    def targets(self, entry: Any) -> list[tuple[str, Any]]:
        """The names in one entry of `algo`, each with the algorithm or code behind it."""
        if isinstance(entry, Mapping):
            return [(str(name), target) for name, target in entry.items()]
        if callable(entry) or isinstance(entry, Program):
            name = players.name_of(entry)
            return [(f"your_{name}" if name in self._reserved else name, entry)]
        if not isinstance(entry, str):
            raise BadInput(f"algo must name learners, not {validation.shown(entry)}")
        if _COMMAND_LINE.search(entry) and not _FILE_AND_NAME.search(entry):
            raise BadInput(
                f"{validation.shown(entry)} is a command line: in Python give it as Program(...), "
                'and in a config as a list of words, algo = ["python", ...], under [a_name]'
            )
        if renamed := _RENAMED.fullmatch(entry):
            return [(renamed[1], renamed[2])]
        if "=" in entry and ":" not in entry:
            raise BadInput(
                f"in {validation.shown(entry)}, a name may hold only letters, digits and _ . + -"
            )
        name = entry if entry in self._tables else parsing.word(entry, LEARNERS)
        return [(name, self._tables.get(name, {}).get("algo", name))]

    def add(self, name: str, target: Any, as_partner: bool = False) -> None:
        """Enter a learner, or a partner who learns."""
        if (name in FIRST_BUILT_INS or name in self._reserved) and target != name:
            raise BadInput(f"{name} is a built-in learner or a config key: choose another name")
        if isinstance(target, list):  # That is how a config has a program.
            target = Program(target)
        if not isinstance(target, str | Program) and not callable(target):
            raise BadInput(
                f"the algo of {name} must name a learner, not {validation.shown(target)}"
            )
        entered = self.partners if as_partner else self.sweeps
        parsing.distinct("partner" if as_partner else "algo", [*entered, name])
        entered[name] = sweep_of(name, parsing.word(target, LEARNERS), self._version)

    def take_variant(self) -> VariantChoice | None:
        """The game's variant. Its settings stand among the learners', so take it out first."""
        names = [*self.names, *self.partners]
        self._variant = variant_choice.take_from(self._layers, names, self._settings)
        return self._variant

    def apply_settings(self) -> None:
        """Give each setting of the layers to the learners that it is meant for."""
        for layer in self._layers:
            shared = {k: layer[k] for k in layer if k not in self._keys and k not in self._tables}
            for key in shared:
                self._require_setting(key)
            settings = layer.get("set", {})
            if not isinstance(settings, Mapping):
                raise BadInput("set must be a table of settings, written [set]")
            if "rounds" in layer:
                shared["rounds"] = layer["rounds"]
            for key, value in (shared | dict(settings)).items():
                self._set(key, value)
            for name in layer.keys() & self._tables.keys():
                self._apply_table(name, layer[name])

    @property
    def _owners(self) -> dict[str, list[Sweep]]:
        """Whom each prefix of a setting means. A learner's name wins over a partner's."""
        owners = {name: [sweep] for name, sweep in (self.partners | self.sweeps).items()}
        if self.partners:
            owners["partner"] = list(self.partners.values())
        return owners | {f"partner.{name}": [sweep] for name, sweep in self.partners.items()}

    @property
    def _settings(self) -> list[str]:
        return list(dict.fromkeys(key for one in self.sweeps.values() for key in one.settings))

    def _require_setting(self, key: str) -> None:
        is_keyword = key in self._settings and key not in FIRST_BUILT_INS
        if key in self.sweeps or (key in LEARNERS and not is_keyword):
            raise BadInput(f"{key} must be a table of settings, written [{key}]")
        if key in ALIASES:
            raise BadInput(
                f"the game's {key} is written {ALIASES[key]}; a learner's goes under set"
            )
        validation.known_keys(
            "config key", [key], list(dict.fromkeys([*self._keys, *self._settings]))
        )

    def _set(self, key: str, value: Any) -> None:
        """`lr` goes to every learner that has it, and `q.epsilon_end` to that learner alone."""
        if isinstance(value, Mapping):  # TOML reads q.epsilon_end as a table.
            for inner in value:
                self._set(f"{key}.{inner}", value[inner])
            return
        owner, _, setting = key.rpartition(".")
        if owner:
            owner = parsing.word(owner, [*self._owners, *self.scripted])
            if owner in self.scripted or not self._owners:
                raise BadInput(f"{key} cannot be set: scripted players have no settings")
            validation.known_keys("learner to set", [owner], self._owners)
            takers = self._owners[owner]
            if setting == "rounds" and takers[0] not in self.sweeps.values():
                raise BadInput(f"{owner} plays as many rounds as the learner: set those instead")
        else:
            takers = [sweep for sweep in self.sweeps.values() if sweep.takes(key)]
        if not takers and key != "rounds":
            hint = validation.suggestion(key, self._settings)
            if key in self._keys or key in ALIASES or f"game_{key}" in self._keys:
                hint = f"it has a flag of its own, --{key}"
            elif any(sweep.takes(key) for sweep in self.partners.values()):
                hint = f"the partner's is written partner.{key}"
            elif self._variant and PREFIX + key in self._variant.axes:
                hint = f"the variant's is written {PREFIX}{key}"
            elif not self.sweeps:
                hint = "all the entrants are scripted players, who have no settings"
            raise BadInput(f"no learner here has a setting {key!r}; {hint}")
        for sweep in takers:
            sweep.set(setting, value)

    def _apply_table(self, name: str, table: Any) -> None:
        """A table for a built-in learner that is not entered is checked all the same."""
        if not isinstance(table, Mapping):
            raise BadInput(f"{name} must be a table of settings, written [{name}]")
        entered = self.partners | self.sweeps
        is_built_in = name in FIRST_BUILT_INS or (name in LEARNERS and "algo" not in table)
        if name not in entered and not is_built_in:
            if "algo" not in table and ":" not in name:
                validation.known_keys("config key", [name], [*self._keys, *LEARNERS, *entered])
            return
        sweep = entered.get(name) or sweep_of(name, name, self._version)
        for key, value in table.items():
            if key in self._keys and not sweep.takes(key) and (key != "algo" or is_built_in):
                raise BadInput(f"{key} is under [{name}]; move it above the first table")
            if key != "algo":
                sweep.set(key, value)
        if name not in entered:
            sweep.learners()
