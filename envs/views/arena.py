"""Environments that share a budget of rounds, in which some seats may be played by a script."""

import uuid
import weakref
from collections.abc import Mapping
from functools import partial
from typing import Any

from gathershare.envs.core import checks
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput, BudgetSpent
from gathershare.envs.core.many_games import Games
from gathershare.envs.core.one_game import Game
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.policies import Policy
from gathershare.envs.views.aec import GatheringSharing
from gathershare.envs.views.backstage import Backstage
from gathershare.envs.views.batched import BatchedEnv
from gathershare.envs.views.disguise import Disguise
from gathershare.envs.views.jax_loader import jax_env
from gathershare.envs.views.parallel import ParallelGatheringSharing

_ARENAS: "weakref.WeakValueDictionary[str, Arena]" = weakref.WeakValueDictionary()
_OPTIONS = ("horizon", "max_cycles", "observation", "render_mode")


class Arena:
    """The `make_env` that a learner is given: `Arena(rules, rounds)` calls one in your own tests.

    Every environment that it makes, and every copy of one, counts against one budget. A single
    environment truncates the episode in which the budget runs out, and a further round raises
    a `RuntimeError`. `partners` are policies by seat: such a seat ignores the learner's action.
    `seed` draws their moves, and the games of environments that the learner does not seed.
    """

    def __init__(
        self,
        rules: Rules,
        budget: int,
        partners: Mapping[int, Policy] | None = None,
        seed: int = 0,
        disguise: Disguise | None = None,
    ) -> None:
        self.budget = checks.integer("budget", budget, 1)
        self.played = 0
        self.declared = False
        self._backstage = Backstage(checked(rules), partners or {}, seed, disguise)
        self._key = uuid.uuid4().hex
        _ARENAS[self._key] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _same_arena, (self._key,)

    def __call__(self, api: str = "aec", *, games: int | None = None, **options: Any) -> Any:
        """A new "aec", "parallel", "jax" or "batched" environment; the last holds `games` games.

        `options` are `horizon`, `max_cycles`, `observation` and `render_mode`. The rounds of a
        "jax" environment cannot be counted, so its learner must `declare` them.
        """
        checks.choice("api", api, ("aec", "parallel", "batched", "jax"))
        checks.known_keys("option of make_env", options, _OPTIONS)
        if (api == "batched") != (games is not None):
            raise BadInput("make_env('batched') needs games=, and no other api takes it")
        hidden = self._backstage
        if hidden.disguise.changes_rewards and options.get("render_mode"):
            raise BadInput("this task disguises its rewards, which rendering would show")
        if api == "jax":
            env = jax_env(hidden.rules, _backstage=hidden, **options)
            hidden.forms.add(options.get("observation", "box"))
            hidden.uncounted = True
            return env
        if games is not None:
            made: Any = BatchedEnv(
                games, hidden.rules, _engine=partial(_MeteredGames, self), **options
            )
            action_spaces = [made.action_space]
        else:
            view = GatheringSharing if api == "aec" else ParallelGatheringSharing
            made = view(hidden.rules, _engine=partial(_MeteredGame, self), **options)
            action_spaces = made.action_spaces.values()
        for space in action_spaces:  # So that a learner who explores by `sample()` repeats too.
            space.seed(int(hidden.rng_of_spaces.integers(2**31)))
        return made

    @property
    def rules(self) -> Rules:
        """The game, unless the task hides it."""
        return self._backstage.shown_rules

    @property
    def rounds_left(self) -> int:
        """How many more rounds may be played."""
        return self.budget - self.played

    def spend(self, rounds: int) -> None:
        """Count rounds that are about to be played."""
        if rounds > self.budget - self.played:
            raise BudgetSpent(
                f"the budget is {self.budget:,} rounds: {self.played:,} were played, "
                f"and {rounds:,} more were asked for"
            )
        self.played += rounds

    def declare(self, rounds: int) -> None:
        """Report rounds that were played where we cannot count them, as inside JAX."""
        self.spend(checks.integer("the rounds declared", rounds, 0))
        self.declared = True


def backstage(arena: Arena) -> Backstage:
    """For the harness, and for built-in learners that simulate the game themselves."""
    return arena._backstage


def _same_arena(key: str) -> Arena:
    if key not in _ARENAS:
        raise RuntimeError(
            "a benchmark environment cannot move to another process, where its rounds would not "
            "be counted; use make_env('batched', games=...) for speed"
        )
    return _ARENAS[key]


class _Metered:
    """An engine that belongs to an arena."""

    def __init__(self, arena: Arena, *settings: Any) -> None:
        super().__init__(*settings)
        self.arena = arena

    @property
    def shown_rules(self) -> Rules:
        return self.arena.rules


class _MeteredGame(_Metered, Game):
    def reset(self, seed: int | None) -> None:
        hidden = self.arena._backstage
        hidden.forms.add(self.observer.form)
        fresh = seed is None and self._needs_entropy
        super().reset(hidden.fresh_seed() if fresh else seed)
        self._seeded &= not fresh

    def propose(self, split: int) -> None:
        hidden = self.arena._backstage
        self.arena.spend(1)
        if hidden.disguise.splits:
            split = hidden.disguise.splits[split]
        if hidden.script is not None:
            split = self._counted(self.proposer, split)
        Game.propose(self, split)

    def settle(self, answer: int = 0) -> dict[str, float]:
        arena, hidden = self.arena, self.arena._backstage
        if self.answered and hidden.script is not None:
            answer = self._counted(1 - self.proposer, answer)
        shares = Game.settle(self, answer)
        if arena.played == arena.budget:
            self.truncate()
        if hidden.disguise.changes_rewards:
            for name, share in shares.items():
                shares[name] = hidden.disguise.reward(share, hidden.rng.random())
        return shares

    def _counted(self, mover: int, action: int) -> int:
        state = self.observer.state(*self.position)
        return int(self.arena._backstage.overruled(mover, self.stage, state, action))


class _MeteredGames(_Metered, Games):
    def reset(self, seed: int | None) -> None:
        hidden = self.arena._backstage
        hidden.forms.add(self.observer.form)
        super().reset(hidden.fresh_seed() if seed is None and not self.started else seed)

    def propose(self, splits: Array) -> None:
        hidden = self.arena._backstage
        self.arena.spend(self.count)
        splits = hidden.disguise.split(splits)
        if hidden.script is not None:
            splits = hidden.overruled(self.proposer, 0, self.states(), splits)
        super().propose(splits)

    def settle(self, answers: Any = 0) -> tuple[Array, Array, Array]:
        hidden = self.arena._backstage
        if hidden.script is not None and self.sharing.answered:
            assert self.offers is not None
            answers = hidden.overruled(1 - self.proposer, self.offers + 1, self.states(), answers)
        shares, terminated, truncated = super().settle(answers)
        if hidden.disguise.changes_rewards:
            shares = hidden.disguise.reward(shares, hidden.rng.random(shares.shape))
        return shares, terminated, truncated
