"""The `make_env` that a learner is given: environments that share one budget of rounds."""

import weakref
from collections.abc import Mapping
from functools import partial
from typing import Any

from gathershare.envs.core import checks
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.horizon import DEFAULT_CYCLES
from gathershare.envs.preferences import preferences_by_seat
from gathershare.envs.rules import Rules, checked
from gathershare.envs.theory.policies import Policy
from gathershare.envs.views.aec import GatheringSharing
from gathershare.envs.views.arena_games import SINGLE_SEAT_APIS, ArenaGame, ArenaGames, use_of
from gathershare.envs.views.batched import BatchedEnv
from gathershare.envs.views.jax_loader import jax_env
from gathershare.envs.views.ledger import Ledger, Ticket
from gathershare.envs.views.parallel import ParallelGatheringSharing
from gathershare.envs.views.setup import Setup
from gathershare.envs.views.single_seat import SingleSeatEnv
from gathershare.envs.views.single_seat_vector import VectorEnv
from gathershare.envs.views.wrapper import Wrapper

_COMMON_OPTIONS = ("horizon", "max_cycles", "observation")
_OPTIONS = {
    "aec": ("render_mode",),
    "parallel": ("render_mode",),
    "batched": ("games",),
    "jax": ("world_state",),
    "gymnasium": ("seat", "partner", "render_mode", "games", "autoreset_mode"),
    "sb3": ("seat", "partner", "render_mode", "games"),
}
_PICKLED: "weakref.WeakValueDictionary[bytes, Arena]" = weakref.WeakValueDictionary()


class Arena:
    """The `make_env` that a learner is given. Make one yourself to call a learner in your tests.

    Every environment that it makes counts its rounds against one budget, and so does every copy of
    one, in other processes too. A round beyond the budget raises `BudgetSpent`. An environment of
    one game also truncates the episode in which the budget runs out.

    Args:
        partners: policies by seat. Such a seat ignores the learner's actions.
        seed: draws the partners' moves, and the games that the learner does not seed.
        preferences: one `Preferences` for all, or a list by seat. The rewards are then what the
            players feel, not their food.
    """

    def __init__(
        self,
        rules: Rules,
        budget: int,
        partners: Mapping[int, Policy] | None = None,
        seed: int = 0,
        wrapper: Wrapper | None = None,
        preferences: Any = (),
    ) -> None:
        budget = checks.integer("budget", budget, 1)
        rules = checked(rules)
        is_plain = isinstance(preferences, tuple) and not preferences
        by_seat = () if is_plain else preferences_by_seat(rules, preferences)
        self._setup = Setup(rules, budget, partners or {}, seed, wrapper, by_seat)

    def __call__(self, api: str = "aec", **options: Any) -> Any:
        """A new environment: "aec", "parallel", "batched", "jax", "gymnasium" or "sb3".

        All take `horizon`, `max_cycles` and `observation`. "batched" and "sb3" need the number of
        `games`, which turns "gymnasium" into a vector environment. In "gymnasium" and "sb3" the
        learner plays one `seat`, and the policy `partner` plays those that the task leaves open.
        The rounds of a "jax" environment cannot be counted, so its learner must `declare` them.
        """
        options = self._checked_options(api, options)
        if api == "jax":
            return self._jax_env(options)
        if "games" in options:
            env = self._many_games(api, options.pop("games"), options)
        else:
            env = self._one_game(api, options)
        is_pettingzoo = api in ("aec", "parallel")
        for space in env.action_spaces.values() if is_pettingzoo else [env.action_space]:
            space.seed(self._setup.seed_for_space())
        return env

    def _checked_options(self, api: str, options: dict[str, Any]) -> dict[str, Any]:
        """The learner's options, with the task's time limit and the default seat."""
        checks.choice("api", api, _OPTIONS)
        options = {name: value for name, value in options.items() if value is not None}
        for name in options:
            takers = [repr(other) for other in _OPTIONS if name in _OPTIONS[other]]
            if takers and name not in _OPTIONS[api]:
                raise BadInput(f"make_env({api!r}) takes no {name}=; only {', '.join(takers)} do")
        checks.known_keys("option of make_env", options, _COMMON_OPTIONS + _OPTIONS[api])
        if "games" not in options and (api in ("batched", "sb3") or "autoreset_mode" in options):
            raise BadInput(f"make_env({api!r}) needs games=, the number of games to play at once")
        wrapper = self._setup.wrapper
        if wrapper.changes_rewards and "render_mode" in options:
            raise BadInput("this task scales its rewards or adds noise, which rendering would undo")
        if wrapper.max_cycles and options.get("horizon") == "fixed":
            asked = checks.integer("max_cycles", options.get("max_cycles", DEFAULT_CYCLES), 1)
            options["max_cycles"] = min(asked, wrapper.max_cycles)
        if api in SINGLE_SEAT_APIS:
            options.setdefault("seat", min(self.seats, default=0))
        return options

    def _one_game(self, api: str, options: dict[str, Any]) -> Any:
        views: dict[str, Any] = {
            "aec": GatheringSharing,
            "parallel": ParallelGatheringSharing,
            "gymnasium": SingleSeatEnv,
        }
        return views[api](self._setup.rules, _engine=partial(ArenaGame, self, api), **options)

    def _many_games(self, api: str, games: int, options: dict[str, Any]) -> Any:
        view: Any = BatchedEnv if api == "batched" else VectorEnv
        if api == "sb3":
            checks.require_extra("stable_baselines3", "ppo", "make_env('sb3')")
            from gathershare.envs.sb3 import VecEnv

            view = VecEnv
        return view(games, self._setup.rules, _engine=partial(ArenaGames, self, api), **options)

    def _jax_env(self, options: dict[str, Any]) -> Any:
        setup = self._setup
        if len(setup.partner_seats) > setup.scripted.sum():
            raise BadInput(
                "a partner who learns cannot play inside compiled JAX code: use a fixed partner, "
                "or make_env('batched', games=...)"
            )
        env = jax_env(setup.rules, _setup=setup, **options)
        horizon, form = options.get("horizon", "random"), options.get("observation", "box")
        setup.note_use(use_of("jax", setup.rules, horizon, form))
        return env

    @property
    def rules(self) -> Rules:
        """The game, unless the task hides it."""
        return self._setup.shown_rules

    @property
    def players(self) -> int:
        """The number of players."""
        return self._setup.rules.players

    @property
    def seats(self) -> tuple[int, ...]:
        """The seats that the learner plays. The task's partners play the others."""
        taken = self._setup.partner_seats
        return tuple(seat for seat in range(self.players) if seat not in taken)

    @property
    def budget(self) -> int:
        """How many rounds may be played in all."""
        return self._setup.ledger.budget

    @property
    def played(self) -> int:
        """How many rounds have been played."""
        return self._setup.ledger.played()

    @property
    def rounds_left(self) -> int:
        """How many more rounds may be played."""
        ledger = self._setup.ledger
        return ledger.budget - ledger.played()

    def rounds_that_fit(self, rollout: int) -> int:
        """`rounds_left`, rounded down to whole rollouts of `rollout` rounds each."""
        rollout = checks.integer("rollout", rollout, 1)
        return self.rounds_left // rollout * rollout

    def spend(self, rounds: int) -> None:
        """Count rounds that are about to be played."""
        self._setup.ledger.spend(rounds)

    def declare(self, rounds: int) -> None:
        """Report rounds that were played where we cannot count them, as inside JAX."""
        self.spend(checks.integer("the rounds declared", rounds, 0))
        self._setup.ledger.note(("declared",))

    @property
    def declared(self) -> bool:
        """Whether the learner has called `declare`."""
        return ("declared",) in self._setup.ledger.notes()

    def __copy__(self) -> "Arena":
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> "Arena":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        ticket = self._setup.ledger.ticket()
        _PICKLED[ticket.key] = self
        return _unpickled, (ticket, self._setup)


def _unpickled(ticket: Ticket, setup: Setup) -> Arena:
    """The arena that was pickled or, in another process, a copy that shares its ledger."""
    arena = _PICKLED.get(ticket.key)
    if arena is None:
        arena = Arena.__new__(Arena)
        arena._setup = setup
        setup.ledger = Ledger.join(ticket)
        _PICKLED[ticket.key] = arena
    return arena


def setup_of(arena: Arena) -> Setup:
    """For the harness, and for built-in learners that simulate the game themselves."""
    return arena._setup
