"""The side of an arena that its learner does not see: the rules, the partners and the wrapper."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.agent import Agent
from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import BySeat, felt_rewards
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import (
    Policy,
    by_seat,
    draw_action,
    pure_table,
    ready_for_game,
    sample,
)
from gathershare.envs.theory.tabulation import QUERIES, tabulate
from gathershare.envs.views.ledger import Ledger
from gathershare.envs.views.seated import SeatedAgents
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
        seated: the partners who learn, or `None` if there are none.
        partner_seats: the seats of all partners, fixed or learning.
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
        preferences: BySeat,
    ) -> None:
        self.rules, self.seed, self.preferences = rules, seed, preferences
        self.ledger = Ledger(budget)
        self.wrapper = wrapper or _NO_WRAPPER
        self.hides_rules = self.wrapper.hides_rules
        self.scripted = np.zeros(rules.players, bool)
        self.script = None
        self.seated: SeatedAgents | None = None
        self.partner_seats: list[int] = []
        if partners:
            self._take_seats(partners)
            self.scripted[self.partner_seats] = True
            ready = {k: ready_for_game(partners[k], rules, f"player_{k}") for k in partners}
            self.script = tabulate(states_of(rules), ready)
        self._generators: dict[tuple[int, ...], np.random.Generator] = {}
        self._felt: dict[tuple[float, ...], list[float]] = {}
        self._agents_process: tuple[int, ...] | None = None

    def _take_seats(self, seats: Iterable[int]) -> None:
        last = self.rules.players - 1
        self.partner_seats += [checks.integer("a partner's seat", seat, 0, last) for seat in seats]

    def seat(self, agents: Mapping[int, Agent]) -> None:
        """Seat partners who learn. Call this once, before any environment is made."""
        self._take_seats(agents)
        self.seated = SeatedAgents(self.rules, agents)
        self._agents_process = self.ledger.copy

    def require_agents_here(self) -> None:
        """Refuse to play in another process than that of the partners who learn."""
        if self._agents_process not in (None, self.ledger.copy):
            raise BadInput(
                "a partner who learns cannot follow its environment into another process; to "
                "play many games at once, give make_env games=, or use SyncVectorEnv or DummyVecEnv"
            )

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process gets its ledger from the arena, and no partners who learn."""
        return vars(self) | {"ledger": None, "seated": None, "_generators": {}}

    @property
    def shown_rules(self) -> Rules:
        """The rules, for the learner who asks."""
        if self.hides_rules:
            raise AttributeError(
                "this task does not show its rules: read the spaces and learner_discount"
            )
        return self.rules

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
        """The arena's own generator, which all of its environments in this process share."""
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

    def played_action(self, mover: int, stage: int, state: int, action: int, draw: float) -> int:
        """The action or, if the mover is a fixed partner, the one that a uniform draw gives it."""
        assert self.script is not None
        if self.scripted[mover]:
            return draw_action(self.script[stage, state].tolist(), draw)
        return action

    def played_actions(
        self, movers: Array, stages: Array, states: Array, actions: Array, draws: Array
    ) -> Array:
        """`played_action` for many games."""
        assert self.script is not None
        return np.where(self.scripted[movers], sample(self.script[stages, states], draws), actions)

    def shown_rewards(self, shares: tuple[float, ...], rng: np.random.Generator) -> list[float]:
        """What the seats are shown of one round's food: what they feel, through the wrapper."""
        if self.preferences and shares not in self._felt:
            self._felt[shares] = felt_rewards(np.array(shares), self.preferences).tolist()
        rewards = self._felt[shares] if self.preferences else shares
        if self.wrapper.changes_rewards:
            return [self.wrapper.reward(reward, rng.random()) for reward in rewards]
        return list(rewards)

    def shown_reward_arrays(self, shares: Array, rng: np.random.Generator) -> Array:
        """`shown_rewards` for [game, seat] shares."""
        rewards: Array = felt_rewards(shares, self.preferences)
        if self.wrapper.changes_rewards:
            rewards = self.wrapper.reward(rewards, rng.random(rewards.shape))
        return rewards

    def learners_policies(self, policies: Any, without: int | None = None) -> dict[int, Policy]:
        """Policies that the learner gave, ready to play in the seats that are no partner's."""
        told = self.rules
        if self.hides_rules:  # A policy's `for_game` must not be a way to read them.
            blank: dict[str, Any] = {"specialization": None, "weights": None, "threshold": None}
            told = replace(told, inequity=0.5, abundance=1.0, noise=0.0, recovery=0.5, **blank)
        return by_seat(policies, told, without, taken=self.partner_seats)

    def table_of(self, policies: Any, queries: int = QUERIES) -> Array:
        """The table of a learner's policies and of any partners who learn, in their own actions."""
        forms = self.forms or {"box"}
        if len(forms) > 1:
            raise BadInput("the learner played with both observation forms; use one")
        learners = self.learners_policies(policies)
        table = tabulate(states_of(self.rules), learners, forms.pop(), queries)
        return table if self.seated is None else self.seated.table(table, queries)

    def as_played(self, learned: Array) -> Array:
        """A learner's [...] tables as the game saw them: in true splits, with fixed partners."""
        states = states_of(self.rules)
        if self.wrapper.splits:
            by_split = self.wrapper.by_split(learned)
            learned = np.where(states.has_food[:, None], by_split, pure_table(states, 0))
        if self.script is None:
            return learned
        return np.where(self.scripted[states.mover][..., None], self.script, learned)
