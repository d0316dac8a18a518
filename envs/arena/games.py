"""The games inside an arena's environments, with its budget, partners and wrappers."""

from collections.abc import Callable
from copy import copy
from itertools import compress
from typing import Any

import numpy as np

from gathershare.envs.apis.single_seat import SeatGame
from gathershare.envs.apis.single_seat_vector import SeatGames
from gathershare.envs.arena.base import BaseArena, Use
from gathershare.envs.arena.partners import PendingMoves
from gathershare.envs.arena.wrappers import Outcome, overrides
from gathershare.envs.core import horizon
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import observer_of
from gathershare.envs.core.one_game import Game
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import Policies, Policy
from gathershare.envs.theory.tabulation import FEW_QUERIES

SINGLE_SEAT_APIS = ("gymnasium", "sb3")


def use_of(api: str, rules: Rules, ending: str, form: str, seat: int | None = None) -> Use:
    """The record of an environment with these settings."""
    steps = 1
    if api in ("parallel", "batched", "jax"):
        ending = horizon.in_two_steps(rules, ending)
        steps = observer_of(rules).steps_per_round
    return Use(api, ending, form, horizon.learner_discount(rules, ending, steps), seat)


class _InArena:
    """What one game and many games in an arena have in common."""

    rules: Rules
    horizon: str
    observer: Any
    rng: np.random.Generator

    def __init__(self, arena: BaseArena, api: str, *settings: Any) -> None:
        super().__init__(*settings)
        self.arena = arena  # Copies of an environment all refer to this one arena.
        self._api = api
        self._seat: int | None = None
        self._lacks_partner = False
        self._process: tuple[int, ...] | None = None  # The process of the last `reset`.
        self._wrappers = [copy(wrapper) for wrapper in arena.wrappers]
        # A single-seat environment shows an offer before the round, so it calls `played` itself.
        changes_moves = bool(arena.partner_seats) or overrides(arena.wrappers, "split")
        self._changes_moves = changes_moves and api not in SINGLE_SEAT_APIS
        self._changes_outcome = overrides(arena.wrappers, "outcome")

    @property
    def shown_rules(self) -> Rules:
        return self.arena.rules

    @property
    def task_rng(self) -> np.random.Generator:
        """Draws the fixed partners' moves and the rewards' noise.

        Gymnasium promises that a seed repeats an episode, so there the game's generator does.
        The other views keep the arena's, or else released seeds would give other numbers.
        """
        return self.rng if self._api in SINGLE_SEAT_APIS else self.arena.rng

    def partners(self, seat: int, partner: Policies | None) -> dict[int, Policy]:
        """The learner's own partners, in the seats that the task has left to it."""
        self._seat = seat
        if set(self.arena.seats) <= {seat}:
            return {}
        if partner is None:  # That is refused only in `reset`, so that the spaces can be read.
            self._lacks_partner = True
            return {}
        return self.arena.learners_policies(partner, without=seat)

    def _prepare_reset(self) -> bool:
        """Check and record this use. Returns whether the game is new to this process."""
        arena = self.arena
        if self._process == arena.ledger.copy:
            return False
        if self._lacks_partner:
            raise BadInput(
                f"nobody plays the other seats: give make_env({self._api!r}) a policy as partner="
            )
        arena.require_agents_here()
        arena.note_use(use_of(self._api, self.rules, self.horizon, self.observer.form, self._seat))
        self._process = arena.ledger.copy
        return True

    def _restarts(self, done: Any) -> Any:
        for wrapper in self._wrappers:
            done = wrapper.restarts(self, done)
        return done

    def _start(self, started: Any) -> None:
        for wrapper in self._wrappers:
            wrapper.start(self, started)

    def _shown(self, seen: Any) -> Any:
        for wrapper in self._wrappers:
            seen = wrapper.observation(self, seen)
        return seen

    def _split(self, split: Any) -> Any:
        for wrapper in self._wrappers:
            split = wrapper.split(self, split)
        return split

    def _outcome(self, outcome: Outcome) -> Outcome:
        for wrapper in self._wrappers:
            outcome = wrapper.outcome(self, outcome)
        return outcome


class ArenaGame(_InArena, SeatGame):
    """One game in an arena."""

    episode: PendingMoves

    def reset(self, seed: int | None) -> None:
        if self._prepare_reset():  # A forked copy must not replay the original's draws.
            self._needs_entropy = not self._seeded
        arena = self.arena
        if seed is None and self._needs_entropy:
            Game.reset(self, arena.seed_for_game())
            self._seeded = False
        else:
            Game.reset(self, seed)
        if arena.seated is not None:
            self.episode = arena.seated.new_episode()

    def require_budget(self) -> None:
        ledger = self.arena.ledger
        if ledger.played() == ledger.budget:
            ledger.spend(1)  # This raises `BudgetSpent`.

    def played(self, mover: int, action: int) -> int:
        arena = self.arena
        state = self.observer.state(*self.position) if arena.partner_seats else 0
        arena.require_agents_here()
        if arena.seated is not None and (self.answered or not self.over):
            action = arena.seated.act(self.episode, self.stage, state, action)
        if self._wrappers and mover == self.proposer:
            action = int(self._split(action))
        if arena.turns is not None and mover in arena.turns.seats:
            arena.turns.note_move(self.stage, state, action)
        if arena.script is not None:
            draw = self.task_rng.random()
            action = arena.played_action(mover, self.stage, state, action, draw)
        return action

    def propose(self, split: int) -> None:
        self.arena.ledger.spend(1)
        if self._changes_moves:
            split = self.played(self.proposer, split)
        Game.propose(self, split)

    def settle(self, answer: int = 0) -> dict[str, float]:
        arena = self.arena
        if self._changes_moves and self.answered:
            answer = self.played(1 - self.proposer, answer)
        if arena.turns is not None:
            arena.turns.end_step(arena.ledger.last_count)
        rewards = Game.settle(self, answer)
        if arena.ledger.last_count == arena.ledger.budget:
            self.truncate()
        if self._changes_outcome:
            rewards = self._shown_rewards(rewards)
        if arena.seated is not None:
            state = self.observer.state(*self.position)
            terminated = self.terminated if self.horizon == "fixed" else None
            arena.seated.end_round(self.episode, [*rewards.values()], state, self.over, terminated)
        return rewards

    def _shown_rewards(self, shares: dict[str, float]) -> dict[str, float]:
        """Let the wrappers change a round's rewards, and how the episode ends."""
        assert self.last is not None
        flags = np.bool_(self.terminated), np.bool_(self.truncated)
        shown = self._outcome(Outcome(self.last.proposer, np.array([*shares.values()]), *flags))
        self.terminated = bool(shown.terminated)
        self.truncated = bool(shown.truncated)
        self.over = self.terminated or self.truncated
        return dict(zip(self.names, shown.rewards.tolist(), strict=True))


class WrappedGame(ArenaGame):
    """One game whose wrappers change observations or restarts, which takes time."""

    def reset(self, seed: int | None) -> None:
        stopped_at = self.proposer, self.health
        restarts = self._restarts(np.True_)
        super().reset(seed)
        if not restarts:
            self.proposer, self.health = stopped_at
        self._start(np.True_)
        if self.arena.seated is not None:
            self.episode.shown = self._shown

    def observations(self) -> dict[str, Any]:
        return {name: self._shown(seen) for name, seen in super().observations().items()}


class ArenaGames(_InArena, SeatGames):
    """Many games in an arena."""

    partner_queries = FEW_QUERIES  # A learner may make one of these for each turn of a seat.
    _seeded = False
    _episodes: list[PendingMoves]

    def reset(self, seed: int | None) -> None:
        is_new_here = self._prepare_reset()
        arena = self.arena
        self._seeded |= seed is not None
        super().reset(arena.seed_for_game() if is_new_here and not self._seeded else seed)
        if arena.seated is not None:
            self._episodes = [arena.seated.new_episode() for _ in range(self.count)]

    def restart(self, done: Array) -> None:
        super().restart(done)
        if (seated := self.arena.seated) is not None:
            for game in np.flatnonzero(done).tolist():
                self._episodes[game] = seated.new_episode()

    def played(self, stages: Array, actions: Array, moving: Array) -> Array:
        arena = self.arena
        arena.require_agents_here()
        if arena.seated is not None:
            actions = actions.copy()
            moves = (array[moving].tolist() for array in (stages, self.states(), actions))
            episodes = compress(self._episodes, moving.tolist())
            actions[moving] = list(map(arena.seated.act, episodes, *moves))
        is_answer = stages.any()
        if not is_answer:
            actions = self._split(actions)
        if arena.script is not None:
            movers = 1 - self.proposer if is_answer else self.proposer
            draws = self.task_rng.random(self.count)
            states = self.states()
            if arena.turns is not None:
                own = moving & ~arena.scripted[movers]
                arena.turns.note_moves(stages[own], states[own], actions[own])
            actions = arena.played_actions(movers, stages, states, actions, draws)
        return actions

    def propose(self, splits: Array) -> None:
        self.arena.ledger.spend(self.count if self.playing is None else int(self.playing.sum()))
        if self._changes_moves:
            splits = self.played(np.zeros_like(splits), splits, np.ones(self.count, bool))
        super().propose(splits)

    def settle(self, answers: Any = 0) -> tuple[Array, Array, Array]:
        arena = self.arena
        if self._changes_moves and self.answered:
            assert self.offers is not None
            answers = self.played(self.offers + 1, answers, np.ones(self.count, bool))
        if arena.turns is not None:
            arena.turns.end_step(arena.ledger.last_count)
        _, rewards, terminated, truncated = self._outcome(
            Outcome(self.proposer, *super().settle(answers))
        )
        if arena.seated is not None:
            arrays = rewards, self.states(), terminated | truncated
            outcomes = zip(self._episodes, *(array.tolist() for array in arrays), strict=True)
            for outcome in outcomes if self.playing is None else compress(outcomes, self.playing):
                arena.seated.end_round(*outcome)
        return rewards, terminated, truncated


class WrappedGames(ArenaGames):
    """Many games whose wrappers change observations or restarts, which takes time."""

    def reset(self, seed: int | None) -> None:
        super().reset(seed)
        self._start(np.ones(self.count, bool))

    def restart(self, done: Array) -> None:
        super().restart(self._restarts(done))
        self.rounds[done] = 0
        self._start(done)

    def observe_later(self, stage: Array | None = None) -> Callable[[], Array]:
        seen: Array = self._shown(super().observe_later(stage)())
        return seen.copy

    def draw(self) -> Array:
        """A uniform draw for each game."""
        return self.rng.random(self.count)
