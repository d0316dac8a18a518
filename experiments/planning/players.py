"""Players as they are named on the command line or in a config: their names and policies."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gathershare.agents.catalogue import LEARNERS
from gathershare.agents.global_settings import restored_settings
from gathershare.agents.learner import Algorithm
from gathershare.agents.programs.program import Program
from gathershare.agents.saved import load_policies
from gathershare.agents.scripted import GRIM, Fixed, MemoryOne
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import States, states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.adapters import as_callable
from gathershare.envs.theory.policies import TablePolicy, by_seat
from gathershare.envs.theory.solution import equilibrium_policy
from gathershare.envs.theory.tabulation import keeps_no_state, tabulate
from gathershare.experiments.plan import Learner
from gathershare.experiments.planning import parsing
from gathershare.experiments.user_code import functions
from gathershare.experiments.user_code.checksums import checksum_of
from gathershare.experiments.user_code.imports import Imports, Source, short_hash

SCRIPTED: dict[str, Callable[[Rules], Any]] = {
    "equal": lambda _: Fixed(1.0),
    "unequal": lambda _: Fixed(0.0),
    "mixed": lambda _: Fixed(0.5),
    "rejecting": lambda _: Fixed(1.0, accept_unequal=0.0),
    "equilibrium": equilibrium_policy,
    "tit_for_tat": lambda _: MemoryOne([[1, 0], [1, 0]]),
    "grim": lambda _: GRIM,
    "forgiving_tit_for_tat": lambda _: MemoryOne([[1, 1 / 3], [1, 1 / 3]]),
    "win_stay_lose_shift": lambda _: MemoryOne([[1, 0], [0, 1]]),
}
HELP = (
    "a run folder, module:callable, an SB3 file (MODEL.zip; behind VecNormalize "
    f"MODEL.zip+STATISTICS.pkl, or MODEL.zip+raw to do without), or one of {', '.join(SCRIPTED)}"
)


def name_of(player: Any) -> str:
    """What results call a learner, a policy or a program, given as an object or by a word."""
    if isinstance(player, str | os.PathLike):
        text = os.fspath(player)
        return str(text if is_folder(text) else parsing.word(text, SCRIPTED))
    if isinstance(player, Program):
        return f"your_{player.name}" if player.name in LEARNERS else player.name
    return repr(player) if is_scripted(player) else functions.name_of(player)


def is_scripted(player: Any) -> bool:
    """Whether it is one of our scripted players, or the name of one."""
    if isinstance(player, str):
        return parsing.word(player, SCRIPTED) in SCRIPTED
    return isinstance(player, Fixed | MemoryOne)


@dataclass(frozen=True)
class Scripted(Algorithm):
    """A scripted player as an algorithm, which plays no rounds and learns nothing."""

    player: Any

    def __post_init__(self) -> None:
        """It has no settings to check."""

    def require_playable(self, rules: Rules) -> None:
        self._table(rules)

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        yield self._table(rules_of(arena))

    def _table(self, rules: Rules) -> Array:
        policies = find(self.player).players(rules)
        return table_of(states_of(rules), policies, "box")


def as_learner(name: str, player: Any) -> Learner:
    """A scripted player as an entrant of a tournament."""
    return Learner(name, name_of(player), {}, "scripted", algorithm=Scripted(player))


def is_folder(name: str) -> bool:
    """Whether a name stands for a run folder."""
    return name not in SCRIPTED and Path(name).expanduser().is_dir()


class PolicySource(NamedTuple):
    """`players(rules)` is one policy for all seats, or one for each. A folder's have a `game`."""

    players: Callable[[Rules], Any]
    checksum: str = ""
    game: Rules | None = None

    def as_partner(self, rules: Rules, learners_seat: int, observation: str = "box") -> TablePolicy:
        """Its policies in every seat but the learner's, as one table."""
        states = states_of(rules)
        return TablePolicy(rules, table_of(states, self.players(rules), observation, learners_seat))


def find(source: Any, run: int = 0) -> PolicySource:
    """A scripted player, a run of a folder, an SB3 file, or a user's policy or policies."""
    if isinstance(source, TablePolicy):  # A saved run's table has every seat's policy.
        whole = TablePolicy(source.rules, source.table)
        return PolicySource(lambda _: whole, short_hash(source.table.tobytes()))
    if not isinstance(source, str | os.PathLike):
        return PolicySource(lambda _: source, checksum_of(source))
    name = name_of(source)
    if name in SCRIPTED:
        return PolicySource(SCRIPTED[name])
    if is_folder(name):
        saved = load_policies(name, run)
        return PolicySource(lambda _: saved, short_hash(saved[0].table.tobytes()), saved[0].rules)
    model, plus, statistics = name.partition(".zip+")
    file = Path(model + ".zip" if plus else name).expanduser()
    if ".zip" in name and file.is_file():
        return _sb3_model(file, statistics)
    if ":" in name:
        return _users_policies(Source.named(name))
    raise BadInput(f"no policy {validation.shown(name)}: give {HELP}")


def _sb3_model(file: Path, statistics: str) -> PolicySource:
    validation.require_extra("stable_baselines3", "ppo", "an SB3 file")
    from gathershare.agents.sb3 import from_file

    beside = Path(statistics).expanduser() if statistics not in ("", "raw") else None
    model = from_file(file, beside, raw=statistics == "raw")
    return PolicySource(
        lambda _: model, short_hash(file.read_bytes() + (beside or file).read_bytes())
    )


def _users_policies(source: Source) -> PolicySource:
    def load() -> tuple[Any, str]:
        imports = source.imports()
        with restored_settings(), imports:
            policies, module = source.load()
        return _wrapped(policies, imports), imports.checksum(module)

    first, checksum = load()

    def players(rules: Rules) -> Any:
        if hasattr(first, "reset"):  # It keeps a state, so each seat gets a load of its own.
            return [first, *(load()[0] for _ in range(1, rules.players))]
        return first

    return PolicySource(players, checksum)


def _wrapped(policies: Any, imports: Imports) -> Any:
    if isinstance(policies, Mapping):
        return {name: _wrapped(policy, imports) for name, policy in policies.items()}
    if isinstance(policies, list | tuple):
        # One object in two seats must still be seen to be one.
        wrapped = {id(policy): _wrapped(policy, imports) for policy in policies}
        return [wrapped[id(policy)] for policy in policies]
    policies = as_callable(policies)
    return (
        _UserPolicy(policies, imports)
        if callable(policies) and not keeps_no_state(policies)
        else policies
    )


class _UserPolicy:
    """A user's policy, called among its own modules. Whatever it raises is bad input."""

    def __init__(self, policy: Any, imports: Imports) -> None:
        self._policy, self._imports = policy, imports
        self.remembers = getattr(policy, "remembers", None)
        if hasattr(policy, "reset"):
            self.reset = lambda: self._call(policy.reset)

    def for_game(self, rules: Rules) -> Any:
        if not hasattr(self._policy, "for_game"):
            return self
        return _wrapped(self._call(self._policy.for_game, rules), self._imports)

    def __call__(self, observation: Any) -> Any:
        return self._call(self._policy, observation)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with self._imports:
                return function(*arguments)
        except BadInput:
            raise
        except Exception as error:
            raise BadInput(f"a policy raised {type(error).__name__}: {error}") from error


def by_seats(sources: Sequence[PolicySource], rules: Rules) -> Any:
    """The policies of one source for all seats, or of one source for each."""
    if len(sources) == 1:
        return sources[0].players(rules)
    if len(sources) != rules.players:
        raise BadInput(f"need {rules.players} policies, one for each player, not {len(sources)}")
    return [by_seat(source.players(rules), rules)[seat] for seat, source in enumerate(sources)]


def table_of(states: States, policies: Any, observation: str, without: int | None = None) -> Array:
    """The table of users' policies, less one seat's. What they print goes to standard error."""
    with redirect_stdout(sys.stderr):
        seats = by_seat(policies, states.rules)
        return tabulate(states, {k: seats[k] for k in seats if k != without}, observation)
