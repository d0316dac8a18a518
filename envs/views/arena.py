"""Environments that share a budget of rounds, in which some seats may be played by a script."""

import uuid
import weakref
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput, BudgetSpent
from gathershare.envs.core.many_games import Games
from gathershare.envs.core.one_game import Game
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules
from gathershare.envs.theory.policies import Policy, sample, tabulate
from gathershare.envs.views.aec import GatheringSharing
from gathershare.envs.views.batched import BatchedEnv
from gathershare.envs.views.parallel import ParallelGatheringSharing

_ARENAS: "weakref.WeakValueDictionary[str, Arena]" = weakref.WeakValueDictionary()
_OPTIONS = ("horizon", "max_cycles", "observation", "render_mode")


class Arena:
    """The `make_env` that a learner is given.

    Every environment that it makes, and every copy of one, counts against one budget. A single
    environment truncates the episode in which the budget runs out, and a further round raises
    `BudgetSpent`. A scripted seat ignores the learner's action and plays the script's.
    """

    def __init__(
        self, rules: Rules, budget: int, partners: Mapping[int, Policy] | None = None, seed: int = 0
    ) -> None:
        self.rules, self.budget, self.played = rules, budget, 0
        self.scripted = np.array([seat in (partners or ()) for seat in range(rules.players)])
        self.script = tabulate(states_of(rules), partners) if partners else None
        self.forms: set[str] = set()  # The observation forms that were played with.
        self._seed = seed
        self._key = uuid.uuid4().hex
        _ARENAS[self._key] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _same_arena, (self._key,)

    def __call__(self, api: str = "aec", *, games: int | None = None, **options: Any) -> Any:
        """A new "aec", "parallel" or "batched" environment; the last holds `games` games.

        `options` are `horizon`, `max_cycles`, `observation` and `render_mode`.
        """
        checks.choice("api", api, ("aec", "parallel", "batched"))
        checks.known_keys("option of make_env", options, _OPTIONS)
        if (api == "batched") != (games is not None):
            raise BadInput("make_env('batched') needs games=, and no other api takes it")
        if games is not None:
            batch = BatchedEnv(games, self.rules, **options)
            batch._games = _MeteredGames(batch._games, self)
            return batch
        view = (GatheringSharing if api == "aec" else ParallelGatheringSharing)(
            self.rules, **options
        )
        view._game = _MeteredGame(view._game, self)
        return view

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, 1])

    @property
    def rounds_left(self) -> int:
        """How many more rounds may be played."""
        return self.budget - self.played

    def spend(self, rounds: int) -> None:
        """Count rounds that are about to be played."""
        if rounds > self.rounds_left:
            raise BudgetSpent(
                f"the budget is {self.budget:,} rounds: {self.played:,} were played, "
                f"and {rounds:,} more were asked for"
            )
        self.played += rounds

    def fresh_seed(self) -> int:
        """A seed for an environment that its learner did not seed, so that the run repeats."""
        return int(self._rng.integers(2**63))

    def overruled(self, mover: Any, stage: Any, state: Any, action: Any) -> Any:
        """The action that counts: the script's, if the mover has one. Takes arrays too."""
        assert self.script is not None
        scripted = sample(self.script[stage, state], self._rng.random(np.shape(state)))
        return np.where(self.scripted[mover], scripted, action)


def _same_arena(key: str) -> Arena:
    if key not in _ARENAS:
        raise RuntimeError(
            "a benchmark environment cannot move to another process, where its rounds would not "
            "be counted; use make_env('batched', games=...) for speed"
        )
    return _ARENAS[key]


class _MeteredGame(Game):
    def __init__(self, game: Game, arena: Arena) -> None:
        vars(self).update(vars(game))
        self.arena = arena

    def reset(self, seed: int | None) -> None:
        self.arena.forms.add(self.observer.form)
        fresh = seed is None and self._needs_entropy
        super().reset(self.arena.fresh_seed() if fresh else seed)
        self._seeded &= not fresh

    def propose(self, split: int) -> None:
        self.arena.spend(1)
        super().propose(self._counted(self.proposer, split))

    def settle(self, answer: int = 0) -> list[float]:
        if self.sharing.answered:
            answer = self._counted(1 - self.proposer, answer)
        shares = super().settle(answer)
        self.truncated |= not self.terminated and self.arena.rounds_left == 0
        return shares

    def _counted(self, mover: int, action: int) -> int:
        if self.arena.script is None:
            return action
        state = self.observer.state(self.proposer, self.tracked_health)
        return int(self.arena.overruled(mover, self.stage, state, action))


class _MeteredGames(Games):
    def __init__(self, games: Games, arena: Arena) -> None:
        vars(self).update(vars(games))
        self.arena = arena

    def reset(self, seed: int | None) -> None:
        self.arena.forms.add(self.observer.form)
        super().reset(self.arena.fresh_seed() if seed is None and not self.started else seed)

    def propose(self, splits: Array) -> None:
        self.arena.spend(self.count)
        if self.arena.script is not None:
            splits = self.arena.overruled(self.proposer, 0, self.states(), splits)
        super().propose(splits)

    def settle(self, answers: Any = 0) -> tuple[Array, Array, Array]:
        if self.arena.script is not None and self.sharing.answered:
            assert self.offers is not None
            stage = self.offers + 1
            answers = self.arena.overruled(1 - self.proposer, stage, self.states(), answers)
        return super().settle(answers)
