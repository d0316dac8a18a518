"""Fill a game's tables by asking its variant about every case. A bad answer is refused."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.stored_variant import StoredVariant, shared_copy
from gathershare.envs.core.tables import OTHER, PROPOSER, RoundTables
from gathershare.envs.core.validation import shown
from gathershare.envs.core.variant_checks import variant_name, variant_settings
from gathershare.envs.variant import Variant

MAX_CASES = 2_000_000
"""The most cases that one method is asked about. The ultimatum of 1,000 splits has this many."""
MAX_WORLD_PROBS = 20_000_000
_LARGEST = 1e100
_SHAPE_FIELDS = {"sharing", "players", "splits", "health_levels"}


def ask_variant(rules: Any) -> StoredVariant:
    """All that the variant of these `Rules` says in their game.

    It is asked anew for each `Rules` object, even an equal one: in a notebook, a global that its
    methods read may have changed in between.
    """
    return _asked(rules, id(rules))


@lru_cache(maxsize=256)
def _asked(rules: Any, identity: int) -> StoredVariant:
    asker = _Asker(rules)
    tables = asker.tables()
    read = [field.name for field in fields(rules) if asker.has_read(field.name)]
    variant = StoredVariant(
        name=variant_name(rules.variant),
        settings=tuple(variant_settings(rules.variant).items()),
        world_names=rules.worlds,
        depends_on=tuple((name, getattr(rules, name)) for name in read if name != "variant"),
        tables=tables,
    )
    return shared_copy(variant)


class _WrongAnswer(Exception):
    """Its text completes the sentence "... returned this, but"."""


class _Asker:
    """Asks a variant everything twice, and notes which fields of the rules it reads."""

    def __init__(self, rules: Any) -> None:
        self.rules = rules
        self.worlds = {world: number for number, world in enumerate(rules.worlds)}
        self._read = set(_SHAPE_FIELDS)
        self._watched = _watched(rules, self._read)

    def has_read(self, field: str) -> bool:
        return field in self._read or "__dict__" in self._read

    def tables(self) -> RoundTables:
        rules, worlds = self.rules, self.rules.worlds
        splits, levels = rules.splits, rules.health_levels
        answers = splits if rules.answered else 1
        cases = len(worlds) * levels * splits * answers
        self._require_at_most(MAX_CASES, cases, "cases to ask `shares` about")
        self._require_at_most(MAX_WORLD_PROBS, cases * len(worlds), "probabilities of worlds")

        conditions = [(health, world) for world in worlds for health in range(levels)]
        food = self.ask("food", ("health", "world"), conditions, _number)
        moves = list(product(range(splits), range(answers)))
        pay = np.zeros((len(conditions), len(moves), 2))
        world_probs = np.zeros((len(conditions), len(moves), len(worlds)))
        for condition, (_, world) in enumerate(conditions):
            rounds = [(food[condition], *move) for move in moves]
            shares = self.ask("shares", ("food", "split", "answer"), rounds, _pair)
            pay[condition][:, [PROPOSER, OTHER]] = shares
            world_probs[condition] = self._next_worlds(world, rounds)

        outcome, examples = _outcomes(np.concatenate([pay, world_probs], axis=-1), splits)
        pay, world_probs = pay[:, examples], world_probs[:, examples]
        fed, next_health = self._health_tables(pay)
        return RoundTables(np.array(food), outcome, pay, fed, next_health, world_probs)

    def _next_worlds(self, world: Any, rounds: Sequence[tuple[Any, ...]]) -> Any:
        """[round, next world] probabilities, or one row if it holds for all the rounds."""
        if type(self.rules.variant).next_world is Variant.next_world:
            rounds = rounds[:1]
        names = "world", "food", "split", "answer"
        cases = [(world, *one) for one in rounds]
        probs = np.zeros((len(cases), len(self.worlds)))
        for row, by_name in enumerate(self.ask("next_world", names, cases, self._world_probs)):
            for following, prob in by_name.items():
                probs[row, self.worlds[following]] = prob
        return probs

    def _health_tables(self, pay: Array) -> tuple[Array, Array]:
        """`fed` and `next_health`. Shares with the same effect on health share a row."""
        levels = self.rules.health_levels
        shares, which_share = np.unique(pay.ravel(), return_inverse=True)
        self._require_at_most(4 * MAX_CASES, len(shares) * levels, "pairs of a health and a share")
        by_share = np.zeros((len(shares), levels), np.intp)
        for health in range(levels):
            cases = [(health, share) for share in shares.tolist()]
            by_share[:, health] = self.ask("next_health", ("health", "share"), cases, self._level)
        # The paper's two rows are always there, so that a sweep seldom changes the table's shape.
        usual = np.clip([np.arange(levels) - 1, np.arange(levels) + 1], 0, levels - 1)
        rows, which_row = np.unique(np.vstack([by_share, usual]), axis=0, return_inverse=True)
        return which_row.ravel()[which_share].reshape(pay.shape), rows

    def ask(
        self,
        method: str,
        names: Sequence[str],
        cases: Sequence[tuple[Any, ...]],
        read: Callable[[Any], Any],
    ) -> list[Any]:
        """A method's answers, each as `read` makes it. `names` are those of a case's arguments."""
        function = getattr(self.rules.variant, method)

        def refusal(case: tuple[Any, ...], what: str) -> BadInput:
            given = ", ".join(f"{name}={value!r}" for name, value in zip(names, case, strict=True))
            return BadInput(f"{variant_name(self.rules.variant)}.{method}(rules, {given}) {what}")

        def answer(rules: Any, case: tuple[Any, ...]) -> Any:
            try:
                returned = function(rules, *case)
            except Exception as error:
                text = " ".join(str(error).split())
                raise refusal(case, f"raised {type(error).__name__}: {text}") from error
            try:
                return read(returned)
            except _WrongAnswer as wrong:
                raise refusal(case, f"returned {shown(returned)}, but {wrong}") from None

        answers = [answer(self.rules, case) for case in cases]
        # Asking again in the opposite order also finds a method that remembers its last call.
        for case, first in zip(reversed(cases), reversed(answers), strict=True):
            if (second := answer(self._watched, case)) != first:
                raise refusal(
                    case,
                    f"returned {shown(first)}, and {shown(second)} when it was asked twice; the "
                    "same arguments must give the same answer, so leave chance to next_world",
                )
        return answers

    def _level(self, returned: Any) -> int:
        levels = self.rules.health_levels
        if not (_is_number(returned) and 0 <= returned < levels and returned % 1 == 0):
            raise _WrongAnswer(f"a level of health must be a whole number from 0 to {levels - 1}")
        return int(returned)

    def _world_probs(self, returned: Any) -> dict[Any, float]:
        if not isinstance(returned, Mapping):
            example = {self.rules.worlds[0]: 1.0}
            raise _WrongAnswer(f"it must be a dict of probabilities by world, such as {example}")
        for world, prob in returned.items():
            if world not in self.worlds:
                known = shown(self.rules.worlds)
                raise _WrongAnswer(f"{shown(world)} is an unknown world: `worlds` is {known}")
            if not (_is_number(prob) and prob >= -1e-12):  # 1 - 0.9 - 0.1 is just below 0.
                raise _WrongAnswer("each probability must be a number from 0 to 1")
        total = math.fsum(returned.values())
        if abs(total - 1) > 1e-7:
            raise _WrongAnswer(f"the probabilities must sum to 1, not {total:.10g}")
        return {world: float(prob) / total for world, prob in returned.items() if prob > 0}

    def _require_at_most(self, limit: int, count: int, what: str) -> None:
        if count > limit:
            rules = self.rules
            raise BadInput(
                f"{variant_name(rules.variant)} has too many states and moves: "
                f"{len(self.worlds):,} worlds, {rules.health_levels} health levels and "
                f"{rules.splits} splits make {count:,} {what}; the limit is {limit:,}"
            )


def _is_number(value: Any) -> bool:
    """Whether it is one real number, of any library, that the solver can add up."""
    if type(value) is not float:
        if not hasattr(value, "__float__") or np.ndim(value) or np.iscomplexobj(value):
            return False
        value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return not isinstance(value, str) and bool(-_LARGEST <= value <= _LARGEST)


def _number(returned: Any) -> float:
    if not _is_number(returned):
        raise _WrongAnswer(f"it must be a finite number, of size {_LARGEST:g} at most")
    return float(returned) + 0.0  # Adding zero turns -0.0 into 0.0.


def _pair(returned: Any) -> tuple[float, float]:
    parts = returned.tolist() if isinstance(returned, np.ndarray) else returned
    if not (isinstance(parts, tuple | list) and len(parts) == 2 and all(map(_is_number, parts))):
        raise _WrongAnswer(
            "it must be two finite numbers: the proposer's share, and each other player's"
        )
    return float(parts[0]) + 0.0, float(parts[1]) + 0.0


def _outcomes(effects: Array, splits: int) -> tuple[Array, Array]:
    """[split, answer] outcomes, and a move that leads to each, from [condition, move, ...]."""
    moves = np.arange(effects.shape[1]).reshape(splits, -1)
    outcome = np.arange(splits)[:, None].repeat(splits, axis=1)
    examples = moves[:, 0].tolist()
    numbers: dict[bytes, int] = {}
    for (split, later), move in np.ndenumerate(moves[:, 1:]):
        number = numbers.setdefault(effects[:, move].tobytes(), len(examples))
        if number == len(examples):
            examples.append(move)
        outcome[split, later + 1] = number
    return outcome, np.array(examples)


def _watched(rules: Any, read: set[str]) -> Any:
    """A copy of the rules that adds the name of each attribute that is read to `read`."""
    kind: Any = type(rules)

    def noting(self: Any, name: str) -> Any:
        read.add(name)
        return kind if name == "__class__" else kind.__getattribute__(self, name)

    copy: Any = object.__new__(type(kind.__name__, (kind,), {"__getattribute__": noting}))
    object.__setattr__(copy, "__dict__", dict(vars(rules)))
    return copy
