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
from gathershare.envs.views.batched import BatchedEnv
from gathershare.envs.views.jax_loader import jax_env
from gathershare.envs.views.parallel import ParallelGatheringSharing
from gathershare.envs.views.setup import Setup
from gathershare.envs.views.wrapper import Wrapper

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
        wrapper: Wrapper | None = None,
    ) -> None:
        self.budget = checks.integer("budget", budget, 1)
        self.played = 0
        self.declared = False
        self._setup = Setup(checked(rules), partners or {}, seed, wrapper)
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
        setup = self._setup
        if setup.wrapper.changes_rewards and options.get("render_mode"):
            raise BadInput("this task disguises its rewards, which rendering would show")
        if api == "jax":
            env = jax_env(setup.rules, _setup=setup, **options)
            setup.forms.add(options.get("observation", "box"))
            setup.uncounted = True
            return env
        if games is not None:
            made: Any = BatchedEnv(
                games, setup.rules, _engine=partial(_MeteredGames, self), **options
            )
            action_spaces = [made.action_space]
        else:
            view = GatheringSharing if api == "aec" else ParallelGatheringSharing
            made = view(setup.rules, _engine=partial(_MeteredGame, self), **options)
            action_spaces = made.action_spaces.values()
        for space in action_spaces:  # So that a learner who explores by `sample()` repeats too.
            space.seed(int(setup.rng_of_spaces.integers(2**31)))
        return made

    @property
    def rules(self) -> Rules:
        """The game, unless the task hides it."""
        return self._setup.shown_rules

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


def setup_of(arena: Arena) -> Setup:
    """For the harness, and for built-in learners that simulate the game themselves."""
    return arena._setup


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
        setup = self.arena._setup
        setup.forms.add(self.observer.form)
        fresh = seed is None and self._needs_entropy
        super().reset(setup.fresh_seed() if fresh else seed)
        self._seeded &= not fresh

    def propose(self, split: int) -> None:
        setup = self.arena._setup
        self.arena.spend(1)
        if setup.wrapper.splits:
            split = setup.wrapper.splits[split]
        if setup.script is not None:
            split = self._counted(self.proposer, split)
        Game.propose(self, split)

    def settle(self, answer: int = 0) -> dict[str, float]:
        arena, setup = self.arena, self.arena._setup
        if self.answered and setup.script is not None:
            answer = self._counted(1 - self.proposer, answer)
        shares = Game.settle(self, answer)
        if arena.played == arena.budget:
            self.truncate()
        if setup.wrapper.changes_rewards:
            for name, share in shares.items():
                shares[name] = setup.wrapper.reward(share, setup.rng.random())
        return shares

    def _counted(self, mover: int, action: int) -> int:
        state = self.observer.state(*self.position)
        return int(self.arena._setup.overruled(mover, self.stage, state, action))


class _MeteredGames(_Metered, Games):
    def reset(self, seed: int | None) -> None:
        setup = self.arena._setup
        setup.forms.add(self.observer.form)
        super().reset(setup.fresh_seed() if seed is None and not self.started else seed)

    def propose(self, splits: Array) -> None:
        setup = self.arena._setup
        self.arena.spend(self.count)
        splits = setup.wrapper.split(splits)
        if setup.script is not None:
            splits = setup.overruled(self.proposer, 0, self.states(), splits)
        super().propose(splits)

    def settle(self, answers: Any = 0) -> tuple[Array, Array, Array]:
        setup = self.arena._setup
        if setup.script is not None and self.sharing.answered:
            assert self.offers is not None
            answers = setup.overruled(1 - self.proposer, self.offers + 1, self.states(), answers)
        shares, terminated, truncated = super().settle(answers)
        if setup.wrapper.changes_rewards:
            shares = setup.wrapper.reward(shares, setup.rng.random(shares.shape))
        return shares, terminated, truncated
