"""The PettingZoo environment in which all players act at once."""

from typing import Any

from pettingzoo.utils.env import ParallelEnv

from gathershare.envs.apis.pettingzoo_base import METADATA, View
from gathershare.envs.core import horizon, validation
from gathershare.envs.core.errors import BadInput

Infos = dict[str, dict[str, Any]]


class ParallelGatheringSharing(View, ParallelEnv[str, Any, Any]):
    """A round is one step in the dictator game and two, offer and answer, in the ultimatum.

    An idle player's action is ignored and may be left out. Every returned dict is new.
    """

    metadata = METADATA
    _answers_are_steps = True

    @property
    def steps_per_round(self) -> int:
        """1 for the dictator game, 2 for the ultimatum."""
        return self._game.observer.steps_per_round

    @property
    def learner_discount(self) -> float:
        """The gamma for a learner that discounts once per step."""
        game = self._game
        return horizon.learner_discount(game.rules, game.horizon, self.steps_per_round)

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
