"""The batched games as a Gymnasium vector environment."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces, vector

from gathershare.envs.apis import rendering
from gathershare.envs.apis.single_seat import other_seats
from gathershare.envs.apis.view import METADATA, GymnasiumView
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.many_games import Games
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules, resolve
from gathershare.envs.theory.policies import Policies, Policy, sample
from gathershare.envs.theory.tabulation import QUERIES, tabulate

_RESTARTS = {"samestep": "SameStep", "nextstep": "NextStep"}
_COUNTS_SAME_STEP_RIGHT = tuple(map(int, gymnasium.__version__.split(".")[:2])) >= (1, 4)


class SeatGames(Games):
    """Many games with the hooks of a `SeatGame`.

    Attributes:
        playing: [games] whether the next round counts. It does not in a game that only waits for
            its restart. `None` stands for all games.
        partner_queries: the length of the search for a partner that samples or remembers.
    """

    playing: Array | None = None
    partner_queries = QUERIES

    def partners(self, seat: int, partner: Policies | None) -> dict[int, Policy]:
        """The policies that the environment must ask for the other seats' moves."""
        return other_seats(self.rules, seat, partner)

    def played(self, stages: Array, actions: Array, moving: Array) -> Array:
        """The moves that are really played. Only those of the `moving` games will be used."""
        return actions


class VectorEnv(GymnasiumView, vector.VectorEnv[Any, Any, Any]):
    """`num_envs` copies of the single-seat environment, stepped in NumPy.

    With `autoreset_mode="SameStep"` a game that ends restarts in that step, and `info["final_obs"]`
    holds its last observation where `info["_final_obs"]` is true. With "NextStep", Gymnasium's
    standard, the following step ignores its action and restarts it. The partners are tabulated
    once, so the game must be within the limit for exact answers.
    """

    _game: SeatGames

    def __init__(
        self,
        num_envs: int = 1,
        rules: Rules | None = None,
        *,
        seat: int = 0,
        partner: Policies | None = None,
        horizon: str = "random",
        max_cycles: int | None = None,
        observation: str = "box",
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: Any = "SameStep",
        _engine: Callable[..., SeatGames] = SeatGames,
        _warns_of_wrappers: bool = True,
        **fields: Any,
    ) -> None:
        rules = resolve(rules, fields)
        self._game = _engine(num_envs, rules, horizon, max_cycles, observation)
        self.seat = validation.integer("seat", seat, 0, rules.players - 1)
        self.num_envs = self._game.count
        partners = self._game.partners(self.seat, partner)
        self._table = tabulate(states_of(rules), partners, observation, self._game.partner_queries)
        if max_episode_steps not in (None, -1):  # To Gymnasium, -1 is no limit too.
            self._game.limit(validation.integer("max_episode_steps", max_episode_steps, 1))
        self.render_mode = rendering.checked(render_mode)
        self._screens = rendering.Screens(self._game) if render_mode else None
        restarts = self._choose_restarts(autoreset_mode, _warns_of_wrappers)
        self.metadata = METADATA | {"autoreset_mode": restarts}
        self.single_observation_space = self._game.observer.space()
        self.single_action_space = spaces.Discrete(rules.splits)
        self.observation_space = vector.utils.batch_space(self.single_observation_space, num_envs)
        self.action_space = vector.utils.batch_space(self.single_action_space, num_envs)

    def _choose_restarts(self, mode: Any, warns: bool) -> Any:
        name = getattr(mode, "value", mode)
        name = _RESTARTS.get(str(name).lower().replace("_", "").replace("-", ""), name)
        validation.choice("autoreset_mode", name, list(_RESTARTS.values()))
        self._same_step = name == "SameStep"
        if self._same_step and warns and not _COUNTS_SAME_STEP_RIGHT:
            warnings.warn(
                f"the vector wrappers of Gymnasium {gymnasium.__version__} assume next-step "
                "restarts, so RecordEpisodeStatistics would report wrong returns here; pass "
                "autoreset_mode='NextStep' to use them",
                stacklevel=4,
            )
        # Gymnasium 1.0 has no names for the ways to restart.
        return vector.AutoresetMode(name) if hasattr(vector, "AutoresetMode") else name

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """The games share one stream of draws. A list of seeds, one a game, makes one seed."""
        if options and "reset_mask" in options:
            raise BadInput("reset_mask is not supported: the games restart by themselves")
        self._game.reset(self._one_seed(seed))
        self._follow_games_rng()
        self._ended = np.zeros(self.num_envs, bool)
        self._offers = self._partners_offers(~self._ended)
        self._show(restarted=~self._ended)
        return self._observe(), {}

    def _one_seed(self, seed: Any) -> Any:
        if not np.ndim(seed):
            return seed
        if len(seed) != self.num_envs:
            raise BadInput(f"give one seed, or one for each of the {self.num_envs} games")
        if all(each is None for each in seed):
            return None
        seeds = [validation.integer("each seed", each, 0) for each in seed]
        return int(np.random.SeedSequence(seeds).generate_state(1, np.uint64)[0])

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        games = self._game
        games.require_started()
        actions = validation.actions(actions, (self.num_envs,), games.rules.splits)
        playing, proposing = ~self._ended, games.proposer == self.seat
        own_splits = games.played(np.zeros_like(actions), actions, playing & proposing)
        splits = np.where(proposing, own_splits, self._offers)
        answers = actions
        if games.answered:
            answers = np.where(proposing, self._partners_actions(splits + 1), actions)
            answers = games.played(splits + 1, answers, playing)
        games.playing = None if self._same_step else playing
        games.propose(splits)
        if self._screens:
            self._screens.eat(splits, answers)
        rewards, terminated, truncated = games.settle(answers)
        # A responder's last observation shows an offer too, as every one that it meets in play.
        goes_on = ~(terminated | truncated) | games.answered
        self._offers = self._partners_offers(playing & goes_on)

        info: dict[str, Any] = {}
        if self._same_step:
            restarting = terminated | truncated
            if restarting.any():
                info = {"final_obs": self._observe(), "_final_obs": restarting}
                info |= {"final_info": {}, "_final_info": restarting.copy()}
        else:  # The round that was just played in a game which had ended does not count.
            restarting = self._ended
            rewards[restarting], terminated[restarting], truncated[restarting] = 0, False, False
            self._ended = terminated | truncated
        if restarting.any():
            games.restart(restarting)
            self._offers = np.where(restarting, self._partners_offers(restarting), self._offers)
        self._show(restarting)
        return self._observe(), rewards[:, self.seat], terminated, truncated, info

    def render(self) -> Any:
        """A frame for each game."""
        self._game.require_started()
        if self._screens is None:
            warnings.warn("render() needs a render_mode at construction", stacklevel=2)
            return None
        return tuple(rendering.render(game, self.render_mode) for game in self._screens.games)

    def _show(self, restarted: Array) -> None:
        if self._screens:
            self._screens.follow(restarted, self._ended, self._stages())
        if self.render_mode == "human":
            self.render()

    def _partners_actions(self, stage: Array | int) -> Array:
        games = self._game
        actions: Array = sample(self._table[stage, games.states()], games.rng.random(games.count))
        return actions

    def _partners_offers(self, wanted: Array) -> Array:
        actions = self._partners_actions(0)
        moving = wanted & (self._game.proposer != self.seat)
        return self._game.played(np.zeros_like(actions), actions, moving)

    def _stages(self) -> Array:
        answering = (self._game.proposer != self.seat) & self._game.answered
        stages: Array = answering * (self._offers + 1)
        return stages

    def _observe(self) -> Array:
        return np.ascontiguousarray(self._game.observe(self._stages())[:, self.seat])
