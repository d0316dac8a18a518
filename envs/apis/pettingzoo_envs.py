"""The two PettingZoo environments: turn by turn (AEC), and all players at once (parallel)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo.utils.env import AECEnv, AECIterable, ParallelEnv

from gathershare.envs.apis import rendering
from gathershare.envs.apis.view import METADATA, View
from gathershare.envs.core import validation
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.horizon import in_two_steps
from gathershare.envs.core.one_game import Game
from gathershare.envs.rules import Rules, player_names, resolve

Infos = dict[str, dict[str, Any]]


class PettingZooView(View):
    """Settings, spaces, `state()` and `render()` of a PettingZoo environment."""

    # It is not parallelizable, because the order of the agents changes from round to round.
    metadata = METADATA | {"name": "gathering_sharing_v0", "is_parallelizable": False}
    _game: Game

    def __init__(
        self,
        rules: Rules | None = None,
        *,
        horizon: str = "random",
        max_cycles: int | None = None,
        observation: str = "box",
        render_mode: str | None = None,
        _engine: Callable[..., Game] = Game,
        **fields: Any,
    ) -> None:
        """Give `rules`, or any of its fields as keywords.

        Args:
            horizon: "random" terminates with probability 1-γ after each round, so a learner must
                not discount. "fixed" truncates after `max_cycles` rounds (100 by default), and
                the learner discounts. `learner_discount` is the gamma to use.
            observation: "box" for a flat float32 vector, "index" for a `Discrete`.
            render_mode: "ansi", "human" or "rgb_array".
        """
        rules = resolve(rules, fields)
        self._game = _engine(rules, horizon, max_cycles, observation)
        if self._answers_are_steps:
            self._game.horizon = in_two_steps(rules, self._game.horizon)
        self.render_mode = rendering.checked(render_mode)
        self.metadata = dict(self.metadata)
        self.possible_agents = player_names(rules)
        self.agents: list[str] = []
        self._seats = {name: seat for seat, name in enumerate(self.possible_agents)}
        self._splits = rules.splits
        self._no_rewards = dict.fromkeys(self.possible_agents, 0.0)
        self._no_endings = dict.fromkeys(self.possible_agents, False)
        observer = self._game.observer
        self.observation_spaces = {name: observer.space() for name in self.possible_agents}
        self.action_spaces: dict[str, spaces.Space[Any]] = {
            name: spaces.Discrete(self._splits) for name in self.possible_agents
        }
        size = 2 * rules.players + observer.stages - 1 + observer.remembered * observer.record_kinds
        if observer.worlds > 1:
            size += observer.worlds
        self.state_space = spaces.Box(0, 1, (size,), np.float32)

    @property
    def max_cycles(self) -> int:
        """The number of rounds after which a fixed horizon truncates."""
        return self._game.max_cycles

    @max_cycles.setter
    def max_cycles(self, rounds: int) -> None:
        self._game.max_cycles = rounds

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Array:
        """The proposer, everybody's health, an offer, the records, and the world if it can change.

        A health is a number from 0 to 1, and the other parts are one-hot.
        """
        game = self._game
        n = len(self.possible_agents)
        game.require_started()
        state = np.zeros(self.state_space.shape, np.float32)
        state[game.proposer] = 1
        state[n : 2 * n] = np.divide(game.health, game.rules.health_levels - 1)
        if game.stage:
            state[2 * n + game.stage - 1] = 1
        first_record = 2 * n + game.observer.stages - 1
        for seat, record in enumerate(game.records):
            state[first_record + seat * game.observer.record_kinds + record] = 1
        if game.observer.worlds > 1:
            state[len(state) - game.observer.worlds + game.world] = 1
        return state

    def render(self) -> str | Array | None:
        """The game as text ("ansi") or as a picture ("rgb_array"). "human" prints the text."""
        return rendering.render(self._game, self.render_mode)

    def close(self) -> None:
        """Nothing is held open."""


class GatheringSharing(PettingZooView, AECEnv[str, Any, Any]):
    """Each player moves exactly once a round: the proposer, then the others in seat order.

    A bystander's action is ignored. Rewards are paid when the round ends.
    """

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self._game.reset(seed)
        self.agents = names = self.possible_agents[:]
        self.rewards = self._no_rewards.copy()
        self._cumulative_rewards = self._no_rewards.copy()
        self.terminations = dict.fromkeys(names, False)
        self.truncations = dict.fromkeys(names, False)
        self.infos = {name: {} for name in names}
        self.agent_selection = names[self._game.proposer]
        self._skip_agent_selection = None  # type: ignore[assignment]
        if self.render_mode == "human":
            self.render()

    def agent_iter(self, max_iter: int = 2**63) -> AECIterable[str, Any, Any]:
        self._game.require_started()
        return super().agent_iter(max_iter)

    def last(self, observe: bool = True) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        game = self._game
        if not game.started:
            game.require_started()
        agent, seen = self.agent_selection, None
        if observe:
            seen = game.observations()[agent].copy() if game.boxed else game.observations()[agent]
        return (
            seen,
            self._cumulative_rewards[agent],
            self.terminations[agent],
            self.truncations[agent],
            self.infos[agent],
        )

    def observe(self, agent: str) -> Any:
        self._game.require_started()
        return self._game.observe(agent)

    def step(self, action: Any) -> None:
        if not self.agents:
            self._refuse_step()
        game, agent, names = self._game, self.agent_selection, self.possible_agents
        if game.over:
            if action is not None:
                game.require_budget()
            self._was_dead_step(action)
            return
        if type(action) is not int or not 0 <= action < self._splits:
            action = validation.action(action, self._splits, agent)
        seat = self._seats[agent]
        if seat == game.proposer:
            game.propose(action)
            self.rewards = self._no_rewards.copy()
            seat = -1
        self._cumulative_rewards[agent] = 0.0

        following = seat + 2 if seat + 1 == game.proposer else seat + 1
        if following < len(names):
            self.agent_selection = names[following]
            return
        # Everybody has moved since the last pay, so nobody has an older reward to collect.
        self.rewards = game.settle(action)
        self._cumulative_rewards = self.rewards.copy()
        self.agent_selection = names[game.proposer]
        if game.over:
            self.terminations = dict.fromkeys(names, game.terminated)
            self.truncations = dict.fromkeys(names, game.truncated)
        if self.render_mode == "human":
            self.render()


class ParallelGatheringSharing(PettingZooView, ParallelEnv[str, Any, Any]):
    """A round is one step in the dictator game and two, offer and answer, in the ultimatum.

    An idle player's action is ignored and may be left out. Every returned dict is new.
    """

    _answers_are_steps = True

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], Infos]:
        self._game.reset(seed)
        self.agents = self.possible_agents[:]
        return self._shown()

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents:
            self._refuse_step()
        game, names = self._game, self.possible_agents
        if game.stage:
            shares = game.settle(self._action_of(names[1 - game.proposer], actions))
        else:
            game.propose(self._action_of(names[game.proposer], actions))
            shares = self._no_rewards.copy() if game.answered else game.settle()
        if game.over:
            self.agents = []
            terminated = dict.fromkeys(names, game.terminated)
            truncated = dict.fromkeys(names, game.truncated)
        else:
            terminated, truncated = self._no_endings.copy(), self._no_endings.copy()
        observations, infos = self._shown()
        return observations, shares, terminated, truncated, infos

    def _shown(self) -> tuple[dict[str, Any], Infos]:
        """Fresh observations and infos. The "human" render mode prints the game too."""
        if self.render_mode == "human":
            self.render()
        observations, boxed = {}, self._game.boxed
        infos: Infos = {}
        for name, seen in self._game.observations().items():
            observations[name] = seen.copy() if boxed else seen
            infos[name] = {}
        return observations, infos

    def _action_of(self, mover: str, actions: dict[str, Any]) -> int:
        """The mover's action, once all of the actions have been checked."""
        if type(actions) is not dict and not hasattr(actions, "items"):
            raise BadInput(f"actions must be a dict by agent name, not {validation.shown(actions)}")
        chosen = None
        for name, action in actions.items():
            if name not in self._seats:
                validation.known_keys("agent", [name], self.possible_agents)
            if type(action) is not int or not 0 <= action < self._splits:
                action = validation.action(action, self._splits, name)
            if name == mover:
                chosen = action
        if chosen is None:
            raise BadInput(f"no action for {mover}, whose move it is")
        return chosen
