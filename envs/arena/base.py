"""What all the games of one arena have in common: the budget, the partners and the draws."""

import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gathershare.envs.agent import Agent
from gathershare.envs.arena.budget import Ledger
from gathershare.envs.arena.hidden_rules import blanked
from gathershare.envs.arena.partners import SeatedAgents
from gathershare.envs.arena.turns import Turns
from gathershare.envs.arena.wrappers import Wrapper
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.policies import Policy, by_seat, draw_action, ready_for_game, sample
from gathershare.envs.theory.tabulation import tabulate

_PLAY_STREAM, _SPACES_STREAM = 1, 3


class Use(NamedTuple):
    """A kind of environment that a learner played in. Only single-seat ones have a `seat`."""

    api: str
    horizon: str
    observation: str
    learner_discount: float
    seat: int | None = None


class BaseArena:
    """The part of an `Arena` that its games use. The attributes are not for learners.

    Attributes:
        ledger: the count of the rounds played.
        scripted: [players] whether a fixed partner plays the seat.
        script: the table of the fixed partners' policies, or `None` if there are none.
        seated: the partners who learn, or `None` if there are none.
        turns: if the partner learns in another arena, what keeps `script` up to date.
        partner_seats: the seats of all partners, fixed or learning.
        wrappers: what stands between the game and the learner, from the game outwards.
    """

    def __init__(
        self, rules: Rules, budget: int, partners: Mapping[int, Policy], seed: int
    ) -> None:
        self.ledger = Ledger(validation.integer("budget", budget, 1))
        self._rules = rules = checked(rules)
        self.seed = seed
        self.hides_rules = False
        self.wrappers: list[Wrapper] = []
        self.scripted = np.zeros(rules.players, bool)
        self.script: Array | None = None
        self.seated: SeatedAgents | None = None
        self.turns: Turns | None = None
        self.partner_seats: list[int] = []
        if partners:
            self._take_seats(partners)
            self.scripted[self.partner_seats] = True
            ready = {k: ready_for_game(partners[k], rules, f"player_{k}") for k in partners}
            self.script = tabulate(states_of(rules), ready)
        self._generators: dict[tuple[int, ...], np.random.Generator] = {}
        self._agents_process: tuple[int, ...] | None = None

    @property
    def rules(self) -> Rules:
        """The game, unless the task hides it."""
        if self.hides_rules:
            raise AttributeError(
                "this task does not show its rules: read the spaces and learner_discount"
            )
        return self._rules

    @property
    def players(self) -> int:
        """The number of players."""
        return self._rules.players

    @property
    def seats(self) -> tuple[int, ...]:
        """The seats that the learner plays. The task's partners play the others."""
        taken = self.partner_seats
        return tuple(seat for seat in range(self.players) if seat not in taken)

    def _take_seats(self, seats: Iterable[int]) -> None:
        last = self._rules.players - 1
        self.partner_seats += [
            validation.integer("a partner's seat", seat, 0, last) for seat in seats
        ]

    def seat(self, agents: Mapping[int, Agent]) -> SeatedAgents:
        """Seat partners who learn. Call this once, before any environment is made."""
        self._take_seats(agents)
        self.seated = SeatedAgents(self._rules, agents, self.as_judged)
        self._agents_process = self.ledger.copy
        return self.seated

    def take_turns(self, turns: Turns) -> None:
        """Meet a partner who learns in another arena. Call this before any environment is made."""
        self._take_seats(seat for seat in self.seats if seat not in turns.seats)
        self.scripted[self.partner_seats] = True
        self.script = turns.others
        self.turns = turns
        self._agents_process = self.ledger.copy

    def require_agents_here(self) -> None:
        """Refuse to play in another process than that of the partners who learn."""
        if self._agents_process not in (None, self.ledger.copy):
            raise BadInput(
                "a partner who learns cannot follow its environment into another process; to "
                "play many games at once, give make_env games=, or use SyncVectorEnv or DummyVecEnv"
            )

    def clock(self) -> float:
        """The seconds by which a learner is timed. They stand still while it waits for its turn."""
        return time.monotonic() - (self.turns.seconds_waited if self.turns else 0)

    def note_use(self, use: Use) -> None:
        """Record that the learner plays in such an environment."""
        self.ledger.note(("use", *use))

    @property
    def uses(self) -> list[Use]:
        """The kinds of environment that the learner has played in, in any process."""
        return sorted((Use(*rest) for kind, *rest in self.ledger.notes() if kind == "use"), key=str)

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

    def learners_policies(self, policies: Any, without: int | None = None) -> dict[int, Policy]:
        """Policies that the learner gave, ready to play in the seats that are no partner's."""
        # A policy's `for_game` must not be a way to read hidden rules.
        told = blanked(self._rules) if self.hides_rules else self._rules
        return by_seat(policies, told, without, taken=self.partner_seats)

    def as_judged(self, policies: dict[int, Policy]) -> dict[int, Policy]:
        """The policies, by seat, that are judged in place of those which a learner returned."""
        for wrapper in self.wrappers:
            policies = wrapper.policies(policies)
        return policies
