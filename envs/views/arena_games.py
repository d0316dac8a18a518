"""The games inside an arena's environments. They count rounds, and apply partners and wrapper."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gathershare.envs.core import horizon
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import observer_of
from gathershare.envs.core.one_game import Game
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import Policies, Policy
from gathershare.envs.views.setup import Setup, Use
from gathershare.envs.views.single_seat import SeatGame
from gathershare.envs.views.single_seat_vector import SeatGames

if TYPE_CHECKING:
    from gathershare.envs.views.arena import Arena

SINGLE_SEAT_APIS = ("gymnasium", "sb3")


def use_of(api: str, rules: Rules, ending: str, form: str, seat: int | None = None) -> Use:
    """The record of an environment with these settings."""
    steps = 1
    if api in ("parallel", "batched", "jax"):
        ending = horizon.in_two_steps(rules, ending)
        steps = 1 + observer_of(rules).answered
    return Use(api, ending, form, horizon.learner_discount(rules, ending, steps), seat)


class _InArena:
    """What one game and many games in an arena have in common."""

    rules: Rules
    horizon: str
    observer: Any

    def __init__(self, arena: "Arena", api: str, *settings: Any) -> None:
        super().__init__(*settings)
        self.arena = arena  # Copies of an environment all refer to this one arena.
        setup = arena._setup
        self._api = api
        self._seat: int | None = None
        self._lacks_partner = False
        self._is_noted = False
        self._process = setup.ledger.copy
        # A single-seat environment shows an offer before the round, so it calls `played` itself.
        changes_moves = bool(setup.partner_seats or setup.wrapper.splits)
        self._changes_moves = changes_moves and api not in SINGLE_SEAT_APIS

    @property
    def shown_rules(self) -> Rules:
        return self.arena.rules

    def partners(self, seat: int, partner: Policies | None) -> dict[int, Policy]:
        """The learner's own partners, in the seats that the task has left to it."""
        self._seat = seat
        if set(self.arena.seats) <= {seat}:
            return {}
        if partner is None:  # That is refused only in `reset`, so that the spaces can be read.
            self._lacks_partner = True
            return {}
        return self.arena._setup.learners_policies(partner, without=seat)

    def _note_use(self, setup: Setup) -> None:
        if self._lacks_partner:
            raise BadInput(
                f"nobody plays the other seats: give make_env({self._api!r}) a policy as partner="
            )
        setup.note_use(use_of(self._api, self.rules, self.horizon, self.observer.form, self._seat))
        self._is_noted = True


class ArenaGame(_InArena, SeatGame):
    """One game in an arena."""

    def reset(self, seed: int | None) -> None:
        setup = self.arena._setup
        if not self._is_noted:
            self._note_use(setup)
        if self._process != setup.ledger.copy:  # A forked copy must not replay the original.
            self._process = setup.ledger.copy
            self._needs_entropy = not self._seeded
        if seed is None and self._needs_entropy:
            Game.reset(self, setup.seed_for_game())
            self._seeded = False
        else:
            Game.reset(self, seed)

    def played(self, mover: int, action: int) -> int:
        setup = self.arena._setup
        if setup.wrapper.splits and mover == self.proposer:
            action = setup.wrapper.splits[action]
        if setup.script is not None:
            state = self.observer.state(*self.position)
            action = int(setup.with_fixed_partners(mover, self.stage, state, action))
        return action

    def propose(self, split: int) -> None:
        self.arena._setup.ledger.spend(1)
        if self._changes_moves:
            split = self.played(self.proposer, split)
        Game.propose(self, split)

    def settle(self, answer: int = 0) -> dict[str, float]:
        setup = self.arena._setup
        wrapper, ledger = setup.wrapper, setup.ledger
        if self._changes_moves and self.answered:
            answer = self.played(1 - self.proposer, answer)
        rewards = Game.settle(self, answer)
        if ledger.last_count == ledger.budget:
            self.truncate()
        if self.rounds == wrapper.max_cycles and self.horizon == "fixed":
            self.truncate()  # The learner may have raised `env.max_cycles`.
        if wrapper.changes_rewards:
            for name, reward in rewards.items():
                rewards[name] = wrapper.reward(reward, setup.rng.random())
        return rewards


class ArenaGames(_InArena, SeatGames):
    """Many games in an arena."""

    _seeded = False

    def reset(self, seed: int | None) -> None:
        setup = self.arena._setup
        if not self._is_noted:
            self._note_use(setup)
        has_moved = self._process != setup.ledger.copy
        self._process = setup.ledger.copy
        self._seeded |= seed is not None
        if not self._seeded and (has_moved or not self.started):
            seed = setup.seed_for_game()
        super().reset(seed)

    def played(self, stage: Array | int, actions: Array) -> Array:
        setup = self.arena._setup
        movers = self.proposer
        if np.ndim(stage):
            movers = 1 - self.proposer
        else:
            actions = setup.wrapper.split(actions)
        if setup.script is not None:
            actions = setup.with_fixed_partners(movers, stage, self.states(), actions)
        return actions

    def propose(self, splits: Array) -> None:
        skipped = 0 if self.skipped is None else int(self.skipped.sum())
        self.arena.spend(self.count - skipped)
        super().propose(self.played(0, splits) if self._changes_moves else splits)

    def settle(self, answers: Any = 0) -> tuple[Array, Array, Array]:
        setup = self.arena._setup
        if self._changes_moves and self.observer.answered:
            assert self.offers is not None
            answers = self.played(self.offers + 1, answers)
        rewards, terminated, truncated = super().settle(answers)
        if setup.wrapper.changes_rewards:
            rewards = setup.wrapper.reward(rewards, setup.rng.random(rewards.shape))
        return rewards, terminated, truncated
