"""The games inside an arena's environments, with its budget, partners and perturbation."""

from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gathershare.envs.apis.single_seat import SeatGame
from gathershare.envs.apis.single_seat_vector import SeatGames
from gathershare.envs.arena.partners import PendingMoves
from gathershare.envs.core import horizon
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import observer_of
from gathershare.envs.core.one_game import Game
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import Policies, Policy
from gathershare.envs.theory.tabulation import FEW_QUERIES

if TYPE_CHECKING:
    from gathershare.envs.arena.arena import Arena

SINGLE_SEAT_APIS = ("gymnasium", "sb3")


class Use(NamedTuple):
    """A kind of environment that a learner played in. Only single-seat ones have a `seat`."""

    api: str
    horizon: str
    observation: str
    learner_discount: float
    seat: int | None = None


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

    def __init__(self, arena: "Arena", api: str, *settings: Any) -> None:
        super().__init__(*settings)
        self.arena = arena  # Copies of an environment all refer to this one arena.
        self._api = api
        self._seat: int | None = None
        self._lacks_partner = False
        self._process: tuple[int, ...] | None = None  # The process of the last `reset`.
        # A single-seat environment shows an offer before the round, so it calls `played` itself.
        task = arena.perturbation
        changes_moves = bool(arena.partner_seats or task.splits or task.edits)
        self._changes_moves = changes_moves and api not in SINGLE_SEAT_APIS
        # Most tasks have none of these, and then skip the work after each round.
        changes_rewards = arena.preferences or task.changes_rewards or task.edits
        self._has_extras = bool(changes_rewards or task.max_cycles or arena.seated)

    @property
    def shown_rules(self) -> Rules:
        return self.arena.rules

    def _task_rng(self) -> np.random.Generator:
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


class ArenaGame(_InArena, SeatGame):
    """One game in an arena."""

    _episode: PendingMoves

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
            self._episode = arena.seated.new_episode()

    def require_budget(self) -> None:
        if not self.arena.rounds_left:
            self.arena.ledger.spend(1)  # This raises `BudgetSpent`.

    def played(self, mover: int, action: int) -> int:
        arena = self.arena
        state = self.observer.state(*self.position) if arena.partner_seats else 0
        arena.require_agents_here()
        if arena.seated is not None and (self.answered or not self.over):
            action = arena.seated.act(self._episode, self.stage, state, action)
        if arena.perturbation.splits and mover == self.proposer:
            action = arena.perturbation.splits[action]
        if arena.script is not None:
            draw = self._task_rng().random()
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
        rewards = Game.settle(self, answer)
        if arena.ledger.last_count == arena.ledger.budget:
            self.truncate()
        if self._has_extras:
            return self._finish_round(rewards)
        return rewards

    def _finish_round(self, shares: dict[str, float]) -> dict[str, float]:
        arena = self.arena
        if self.rounds == arena.perturbation.max_cycles and self.horizon == "fixed":
            self.truncate()  # The learner may have raised `env.max_cycles`.
        rewards = arena.shown_rewards(tuple(shares.values()), self._task_rng())
        return dict(zip(self.names, self._pass_on(rewards), strict=True))

    def _pass_on(self, rewards: list[float], terminated: bool | None = None) -> list[float]:
        """Give the round's rewards to any seated agents, and return them for the learner."""
        if (seated := self.arena.seated) is not None:
            state = self.observer.state(*self.position)
            seated.end_round(self._episode, rewards, state, self.over, terminated)
        return rewards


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
            actions = arena.perturbation.split(actions)
        if arena.script is not None:
            movers = 1 - self.proposer if is_answer else self.proposer
            draws = self._task_rng().random(self.count)
            actions = arena.played_actions(movers, stages, self.states(), actions, draws)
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
        shares, terminated, truncated = super().settle(answers)
        rewards = shares
        if self._has_extras:
            rewards = arena.shown_reward_arrays(shares, self._task_rng())
        if arena.seated is not None:
            arrays = rewards, self.states(), terminated | truncated
            outcomes = zip(self._episodes, *(array.tolist() for array in arrays), strict=True)
            for outcome in outcomes if self.playing is None else compress(outcomes, self.playing):
                arena.seated.end_round(*outcome)
        return rewards, terminated, truncated
