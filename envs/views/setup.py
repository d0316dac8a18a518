"""The side of an arena that its learner does not see: the rules, the script and the wrapper."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import Policy, by_seat, pure_table, ready_for_game, sample
from gathershare.envs.theory.tabulation import LOOKS, tabulate
from gathershare.envs.views.wrapper import Wrapper


class Setup:
    """What the harness and the simulators of an arena know, and its learner does not."""

    def __init__(
        self, rules: Rules, partners: Mapping[int, Policy], seed: int, wrapper: Wrapper | None
    ) -> None:
        self.rules, self.seed = rules, seed
        self.hides_rules = wrapper is not None
        self.wrapper = wrapper or Wrapper()
        self.scripted = np.zeros(rules.players, bool)
        self.script = None
        if partners:
            seats = [checks.integer("a partner's seat", k, 0, rules.players - 1) for k in partners]
            self.scripted[seats] = True
            ready = {k: ready_for_game(partners[k], rules, f"player_{k}") for k in partners}
            self.script = tabulate(states_of(rules), ready)
        self.forms: set[str] = set()  # The observation forms that were played with.
        self.uncounted = False  # Whether an environment was made whose rounds we cannot see.

    @property
    def shown_rules(self) -> Rules:
        """The rules, for the learner who asks."""
        if self.hides_rules:
            raise AttributeError(
                "this task does not show its rules: read the spaces and learner_discount"
            )
        return self.rules

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1])

    @cached_property
    def rng_of_spaces(self) -> np.random.Generator:
        return np.random.default_rng([self.seed, 3])

    def fresh_seed(self) -> int:
        """A seed for an environment that its learner did not seed, so that the run repeats."""
        return int(self.rng.integers(2**63))

    def overruled(self, mover: Any, stage: Any, state: Any, action: Any) -> Any:
        """The action that counts: the script's, if the mover has one. Takes arrays too."""
        assert self.script is not None
        scripted = sample(self.script[stage, state], self.rng.random(np.shape(state)))
        return np.where(self.scripted[mover], scripted, action)

    def table_of(self, policies: Any, looks: int = LOOKS) -> Array:
        """The table of a learner's policies, in the actions and observations that it knows."""
        if len(self.forms) > 1:
            raise BadInput("the learner played with both observation forms; use one")
        told = self.rules
        if self.hides_rules:  # A policy's `for_game` must not be a way to read them.
            blank: dict[str, Any] = {"specialization": None, "weights": None, "threshold": None}
            told = replace(told, inequity=0.5, abundance=1.0, noise=0.0, recovery=0.5, **blank)
        seats = by_seat(policies, told)
        learning = {seat: policy for seat, policy in seats.items() if not self.scripted[seat]}
        return tabulate(states_of(self.rules), learning, next(iter(self.forms), "box"), looks)

    def as_played(self, learned: Array) -> Array:
        """A learner's [...] tables as the game saw them: in true splits, with the script's rows."""
        states = states_of(self.rules)
        if self.wrapper.splits:
            by_split = self.wrapper.by_split(learned)
            learned = np.where(states.has_food[:, None], by_split, pure_table(states, 0))
        if self.script is None:
            return learned
        return np.where(self.scripted[states.mover][..., None], self.script, learned)
