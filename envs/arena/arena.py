"""The `make_env` that a learner is given: environments that share one budget of rounds."""

import weakref
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gathershare.envs.agent import Agent
from gathershare.envs.arena.budget import Ledger, Ticket
from gathershare.envs.arena.edited_games import TALLIES, as_judged
from gathershare.envs.arena.environments import new_env
from gathershare.envs.arena.games import Use
from gathershare.envs.arena.partners import SeatedAgents
from gathershare.envs.arena.perturbation import Perturbation
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.preferences import felt_rewards, preferences_by_seat
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.policies import (
    Policy,
    by_seat,
    draw_action,
    pure_table,
    ready_for_game,
    sample,
)
from gathershare.envs.theory.tabulation import QUERIES, tabulate

_UNPERTURBED = Perturbation(hides_rules=False)
_PLAY_STREAM, _SPACES_STREAM = 1, 3
_PICKLED: "weakref.WeakValueDictionary[bytes, Arena]" = weakref.WeakValueDictionary()


class Arena:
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

    Attributes, for our own code and not for learners:
        scripted: [players] whether a fixed partner plays the seat.
        script: the table of the fixed partners' policies, or `None` if there are none.
        seated: the partners who learn, or `None` if there are none.
        partner_seats: the seats of all partners, fixed or learning.
        preferences: the players' social preferences by seat, or `()` in the plain game.
        ledger: the count of the rounds played.
        tallies: sums over the learner's moves, in a task that records them; see `edited_games`.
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
        self.ledger = Ledger(validation.integer("budget", budget, 1))
        self._rules = rules = checked(rules)
        self.seed = seed
        self.perturbation = wrapper or _UNPERTURBED
        preferences = self.perturbation.preferences or preferences
        is_plain = isinstance(preferences, tuple) and not preferences
        self.preferences = () if is_plain else preferences_by_seat(rules, preferences)
        is_recorded = "recorded" in self.perturbation.edits
        self.tallies = {name: Ledger(2**63) for name in TALLIES if is_recorded}
        self.hides_rules = self.perturbation.hides_rules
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

    def __call__(self, api: str = "aec", **options: Any) -> Any:
        """A new environment: "aec", "parallel", "multi", "batched", "jax", "gymnasium" or "sb3".

        All take `horizon`, `max_cycles` and `observation`. "batched" and "sb3" need the number of
        `games`, which turns "gymnasium" into a vector environment. In "gymnasium" and "sb3" the
        learner plays one `seat`, and the policy `partner` plays those that the task leaves open.
        The rounds of a "jax" environment cannot be counted, so its learner must `declare` them.
        "multi" is one Gymnasium environment for all seats.
        """
        return new_env(self, api, options)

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
        """Count rounds that are about to be played."""
        self.ledger.spend(validation.integer("the rounds spent", rounds, 0))

    def declare(self, rounds: int) -> None:
        """Report rounds that were played where we cannot count them, as inside JAX."""
        self.spend(validation.integer("the rounds declared", rounds, 0))
        self.ledger.note(("declared",))

    @property
    def declared(self) -> bool:
        """Whether the learner has called `declare`."""
        return ("declared",) in self.ledger.notes()

    def _take_seats(self, seats: Iterable[int]) -> None:
        last = self._rules.players - 1
        self.partner_seats += [
            validation.integer("a partner's seat", seat, 0, last) for seat in seats
        ]

    def seat(self, agents: Mapping[int, Agent]) -> None:
        """Seat partners who learn. Call this once, before any environment is made."""
        self._take_seats(agents)
        self.seated = SeatedAgents(
            self._rules, agents, partial(as_judged, edits=self.perturbation.edits)
        )
        self._agents_process = self.ledger.copy

    def require_agents_here(self) -> None:
        """Refuse to play in another process than that of the partners who learn."""
        if self._agents_process not in (None, self.ledger.copy):
            raise BadInput(
                "a partner who learns cannot follow its environment into another process; to "
                "play many games at once, give make_env games=, or use SyncVectorEnv or DummyVecEnv"
            )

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
        """What the seats are shown of one round's food: what they feel, perturbed."""
        if self.preferences and shares not in self._felt:
            self._felt[shares] = felt_rewards(np.array(shares), self.preferences).tolist()
        rewards = self._felt[shares] if self.preferences else shares
        if self.perturbation.changes_rewards:
            return [self.perturbation.reward(reward, rng.random()) for reward in rewards]
        return list(rewards)

    def shown_reward_arrays(self, shares: Array, rng: np.random.Generator) -> Array:
        """`shown_rewards` for [game, seat] shares."""
        rewards: Array = felt_rewards(shares, self.preferences)
        if self.perturbation.changes_rewards:
            rewards = self.perturbation.reward(rewards, rng.random(rewards.shape))
        return rewards

    def learners_policies(self, policies: Any, without: int | None = None) -> dict[int, Policy]:
        """Policies that the learner gave, ready to play in the seats that are no partner's."""
        told = self._rules
        if self.hides_rules:  # A policy's `for_game` must not be a way to read them.
            blank: dict[str, Any] = {"specialization": None, "weights": None, "threshold": None}
            told = replace(told, inequity=0.5, abundance=1.0, noise=0.0, recovery=0.5, **blank)
        return by_seat(policies, told, without, taken=self.partner_seats)

    def table_of(self, policies: Any, queries: int = QUERIES) -> Array:
        """The table of a learner's policies and of any partners who learn, in their own actions."""
        forms = self.forms or {"box"}
        if len(forms) > 1:
            raise BadInput("the learner played with both observation forms; use one")
        learners = as_judged(self.learners_policies(policies), self.perturbation.edits)
        table = tabulate(states_of(self._rules), learners, forms.pop(), queries)
        return table if self.seated is None else self.seated.table(table, queries)

    def as_played(self, learned: Array) -> Array:
        """A learner's [...] tables as the game saw them: in true splits, with fixed partners."""
        states = states_of(self._rules)
        if self.perturbation.splits:
            by_split = self.perturbation.by_split(learned)
            learned = np.where(states.has_food[:, None], by_split, pure_table(states, 0))
        if self.script is None:
            return learned
        return np.where(self.scripted[states.mover][..., None], self.script, learned)

    def __copy__(self) -> "Arena":
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> "Arena":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process shares the ledger, and gets no partners who learn."""
        ticket = self.ledger.ticket()
        _PICKLED[ticket.key] = self
        tallies = {name: tally.ticket() for name, tally in self.tallies.items()}
        left_behind = {"ledger": None, "tallies": tallies, "seated": None, "_generators": {}}
        return _unpickled, (ticket, vars(self) | left_behind)


def _unpickled(ticket: Ticket, attributes: dict[str, Any]) -> Arena:
    """The arena that was pickled or, in another process, a copy that shares its ledger."""
    arena = _PICKLED.get(ticket.key)
    if arena is None:
        arena = Arena.__new__(Arena)
        vars(arena).update(attributes, ledger=Ledger.join(ticket))
        arena.tallies = {name: Ledger.join(one) for name, one in attributes["tallies"].items()}
        _PICKLED[ticket.key] = arena
    return arena


def rules_of(arena: Arena) -> Rules:
    """The rules even where the task hides them: for the harness, and for compiled learners."""
    return arena._rules
