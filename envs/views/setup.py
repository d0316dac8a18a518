"""The side of an arena that its learner does not see: the rules, the partners and the wrapper."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import Policy, by_seat, pure_table, ready_for_game, sample
from gathershare.envs.theory.tabulation import LOOKS, tabulate
from gathershare.envs.views.ledger import Ledger
from gathershare.envs.views.wrapper import Wrapper

_NO_WRAPPER = Wrapper(hides_rules=False)
_PLAY_STREAM, _SPACES_STREAM = 1, 3


class Use(NamedTuple):
    """A kind of environment that a learner played in. Only single-seat ones have a `seat`."""

    api: str
    horizon: str
    observation: str
    learner_discount: float
    seat: int | None = None


class Setup:
    """What the harness and the simulators of an arena know, and its learner does not.

    Attributes:
        scripted: [players] whether a fixed partner plays the seat.
        script: the table of the fixed partners' policies, or `None` if there are none.
        preferences: the players' social preferences by seat, or `()` in the plain game.
        ledger: the count of the rounds played.
    """

    def __init__(
        self,
        rules: Rules,
        budget: int,
        partners: Mapping[int, Policy],
        seed: int,
        wrapper: Wrapper | None,
        preferences: tuple[Any, ...],
    ) -> None:
        self.rules, self.seed, self.preferences = rules, seed, preferences
        self.ledger = Ledger(budget)
        self.wrapper = wrapper or _NO_WRAPPER
        self.hides_rules = self.wrapper.hides_rules
        self.scripted = np.zeros(rules.players, bool)
        self.script = None
        if partners:
            seats = [checks.integer("a partner's seat", k, 0, rules.players - 1) for k in partners]
            self.scripted[seats] = True
            ready = {k: ready_for_game(partners[k], rules, f"player_{k}") for k in partners}
            self.script = tabulate(states_of(rules), ready)
        self._generators: dict[tuple[int, ...], np.random.Generator] = {}

    @property
    def shown_rules(self) -> Rules:
        """The rules, for the learner who asks."""
        if self.hides_rules:
            raise AttributeError(
                "this task does not show its rules: read the spaces and learner_discount"
            )
        return self.rules

    @property
    def partner_seats(self) -> list[int]:
        """The seats that the learner does not play."""
        return [seat for seat in range(self.rules.players) if self.scripted[seat]]

    def note_use(self, use: Use) -> None:
        """Record that the learner plays in such an environment."""
        self.ledger.note(("use", *use))

    @property
    def uses(self) -> list[Use]:
        """The kinds of environment that the learner has played in, in any process."""
        return sorted((Use(*rest) for kind, *rest in self.ledger.notes() if kind == "use"), key=str)

    @property
    def forms(self) -> set[str]:
        """The observation forms that the learner has played with."""
        return {use.observation for use in self.uses}

    @property
    def uncounted(self) -> bool:
        """Whether an environment was made whose rounds we cannot see."""
        return any(use.api == "jax" for use in self.uses)

    @property
    def rng(self) -> np.random.Generator:
        """Draws the fixed partners' moves, the rewards' noise, and seeds for environments."""
        return self._generator(_PLAY_STREAM)

    def seed_for_game(self) -> int:
        """A seed for an environment that its learner did not seed, so that the run repeats."""
        return int(self.rng.integers(2**63))

    def seed_for_space(self) -> int:
        """A seed for an action space, so that a learner who explores by `sample()` repeats too."""
        return int(self._generator(_SPACES_STREAM).integers(2**31))

    def _generator(self, stream: int) -> np.random.Generator:
        key = (self.seed, stream, *self.ledger.copy)  # Each process draws differently.
        if key not in self._generators:
            self._generators[key] = np.random.default_rng(key)
        return self._generators[key]

    def with_fixed_partners(self, mover: Any, stage: Any, state: Any, action: Any) -> Any:
        """The action, or a fixed partner's own if the mover is one. Takes arrays too."""
        assert self.script is not None
        partners_action = sample(self.script[stage, state], self.rng.random(np.shape(state)))
        return np.where(self.scripted[mover], partners_action, action)

    def learners_policies(self, policies: Any, without: int | None = None) -> dict[int, Policy]:
        """Policies that the learner gave, ready to play in the seats that are no partner's."""
        told = self.rules
        if self.hides_rules:  # A policy's `for_game` must not be a way to read them.
            blank: dict[str, Any] = {"specialization": None, "weights": None, "threshold": None}
            told = replace(told, inequity=0.5, abundance=1.0, noise=0.0, recovery=0.5, **blank)
        return by_seat(policies, told, without, taken=self.partner_seats)

    def table_of(self, policies: Any, looks: int = LOOKS) -> Array:
        """The table of a learner's policies, in the actions and observations that it knows."""
        forms = self.forms or {"box"}
        if len(forms) > 1:
            raise BadInput("the learner played with both observation forms; use one")
        return tabulate(states_of(self.rules), self.learners_policies(policies), *forms, looks)

    def as_played(self, learned: Array) -> Array:
        """A learner's [...] tables as the game saw them: in true splits, with fixed partners."""
        states = states_of(self.rules)
        if self.wrapper.splits:
            by_split = self.wrapper.by_split(learned)
            learned = np.where(states.has_food[:, None], by_split, pure_table(states, 0))
        if self.script is None:
            return learned
        return np.where(self.scripted[states.mover][..., None], self.script, learned)
