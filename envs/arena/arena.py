"""The `make_env` that a learner is given: environments that share one budget of rounds."""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from gathershare.envs.arena.base import BaseArena
from gathershare.envs.arena.environments import checked_options, new_env, new_jax_env
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.arena.wrappers import FeltRewards
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import preferences_by_seat
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import Policy
from gathershare.envs.theory.tabulation import QUERIES, tabulate

_UNPERTURBED = Perturbation(hides_rules=False)
_PICKLED: "weakref.WeakValueDictionary[int, Arena]" = weakref.WeakValueDictionary()


class Arena(BaseArena):
    """The `make_env` that a learner is given. Make one yourself to call a learner in your tests.

    Every environment that it makes counts its rounds against one budget, and so does every copy of
    one, in other processes too. A round beyond the budget raises `BudgetSpent`. An environment of
    one game also truncates the episode in which the budget runs out.

    Args:
        partners: policies by seat. Such a seat ignores the learner's actions.
        seed: draws the partners' moves, and the games that the learner does not seed.
        wrapper: a `Perturbation` of what the learner is shown, which only our own tasks have.
        preferences: one `Preferences` for all, or a list by seat. The rewards are then what the
            players feel, not their food.
    """

    def __init__(
        self,
        rules: Rules,
        budget: int,
        partners: Mapping[int, Policy] | None = None,
        seed: int = 0,
        wrapper: Perturbation | None = None,
        preferences: Any = (),
    ) -> None:
        super().__init__(rules, budget, partners or {}, seed)
        self.perturbation = wrapper or _UNPERTURBED
        self.hides_rules = self.perturbation.hides_rules
        preferences = self.perturbation.preferences or preferences
        is_plain = isinstance(preferences, tuple) and not preferences
        self.preferences = () if is_plain else preferences_by_seat(self._rules, preferences)
        if self.preferences:
            self.wrappers.append(FeltRewards(self.preferences))
        if wrapper:
            self.wrappers += wrapper.wrappers()
        self._record: dict[str, Any] = {}

    def __call__(self, api: str = "aec", **options: Any) -> Any:
        """A new environment: "aec", "parallel", "multi", "batched", "jax", "gymnasium" or "sb3".

        All take `horizon`, `max_cycles` and `observation`. "batched" and "sb3" need the number of
        `games`, which turns "gymnasium" into a vector environment. In "gymnasium" and "sb3" the
        learner plays one `seat`, and the policy `partner` plays those that the task leaves open.
        The rounds of a "jax" environment cannot be counted, so its learner must `declare` them.
        "multi" is one Gymnasium environment for all seats.
        """
        options = checked_options(self, api, options)
        if api == "jax":
            return new_jax_env(self, options, self.preferences, self.perturbation)
        return new_env(self, api, options)

    @property
    def budget(self) -> int:
        """How many rounds may be played in all."""
        return self.ledger.budget

    @property
    def played(self) -> int:
        """How many rounds have been played."""
        return self.ledger.played()

    @property
    def rounds_left(self) -> int:
        """How many more rounds may be played."""
        ledger = self.ledger
        return ledger.budget - ledger.played()

    def rounds_that_fit(self, rollout: int) -> int:
        """`rounds_left`, rounded down to whole rollouts of `rollout` rounds each."""
        rollout = validation.integer("rollout", rollout, 1)
        return self.rounds_left // rollout * rollout

    def spend(self, rounds: int) -> None:
        """Count rounds that are about to be played outside its environments."""
        if self.turns:
            raise BadInput(
                "a partner who learns can follow only the rounds that are played in make_env's own "
                "environments, not those in compiled code"
            )
        self.ledger.spend(validation.integer("the rounds spent", rounds, 0))

    def declare(self, rounds: int) -> None:
        """Report rounds that were played where we cannot count them, as inside JAX."""
        self.spend(validation.integer("the rounds declared", rounds, 0))
        self.ledger.note(("declared",))

    @property
    def declared(self) -> bool:
        """Whether the learner has called `declare`."""
        return ("declared",) in self.ledger.notes()

    @property
    def forms(self) -> set[str]:
        """The observation forms that the learner has played with."""
        return {use.observation for use in self.uses}

    @property
    def uncounted(self) -> bool:
        """Whether an environment was made whose rounds we cannot see."""
        return any(use.api == "jax" for use in self.uses)

    def table_of(self, policies: Any, queries: int = QUERIES) -> Array:
        """The table of a learner's policies and of any partners who learn, in their own actions."""
        forms = self.forms or {"box"}
        if len(forms) > 1:
            raise BadInput("the learner played with both observation forms; use one")
        learners = self.as_judged(self.learners_policies(policies))
        table = tabulate(states_of(self._rules), learners, forms.pop(), queries)
        return table if self.seated is None else self.seated.table(table, queries)

    def as_played(self, learned: Array) -> Array:
        """A learner's [...] tables as the game saw them: in true splits, with fixed partners."""
        for wrapper in self.wrappers:
            learned = wrapper.table(states_of(self._rules), learned)
        if self.script is None:
            return learned
        movers = states_of(self._rules).mover
        return np.where(self.scripted[movers][..., None], self.script, learned)

    def add_to_record(self, **facts: Any) -> None:
        """Keep facts about the training, for the run's record."""
        self._record |= facts

    def record(self) -> dict[str, Any]:
        """Those facts, and the wrappers' own."""
        record = self._record.copy()
        for wrapper in self.wrappers:
            record |= wrapper.record()
        return record

    def __copy__(self) -> "Arena":
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> "Arena":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process shares the ledger, and gets no partners who learn."""
        _PICKLED[self.ledger.key] = self
        return _unpickled, (vars(self) | {"seated": None, "turns": None, "_generators": {}},)


def _unpickled(attributes: dict[str, Any]) -> Arena:
    """The arena that was pickled or, in another process, that process's one copy of it."""
    key = attributes["ledger"].key
    arena = _PICKLED.get(key)
    if arena is None:
        arena = _PICKLED[key] = Arena.__new__(Arena)
        vars(arena).update(attributes)
    return arena


def rules_of(arena: Arena) -> Rules:
    """The rules even where the task hides them: for the harness, and for compiled learners."""
    return arena._rules
