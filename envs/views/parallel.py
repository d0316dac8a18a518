"""The PettingZoo environment in which all players act at once."""

from typing import Any

from pettingzoo.utils.env import ParallelEnv

from gathershare.envs.core import checks, horizon
from gathershare.envs.core.errors import BadInput
from gathershare.envs.views.pettingzoo_base import METADATA, View

Infos = dict[str, dict[str, Any]]


class ParallelGatheringSharing(View, ParallelEnv[str, Any, Any]):
    """A round is one step in the dictator game and two, offer and answer, in the ultimatum.

    An idle player's action is ignored and may be left out. Every returned dict is new.
    """

    metadata = METADATA

    @property
    def learner_discount(self) -> float:
        """The gamma for a learner that discounts once per step."""
        game = self._game
        return horizon.learner_discount(self.rules, game.horizon, 1 + game.sharing.answered)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], Infos]:
        self._game.reset(seed)
        self.agents = self.possible_agents[:]
        if self.render_mode == "human":
            self.render()
        return self._observations(), {name: {} for name in self.agents}

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents:
            self._refuse_step()
        game, names = self._game, self.possible_agents
        if game.offer is not None:
            shares = game.settle(self._action_of(names[1 - game.proposer], actions))
        else:
            game.propose(self._action_of(names[game.proposer], actions))
            shares = [0.0] * len(names) if game.sharing.answered else game.settle()
        if game.terminated or game.truncated:
            self.agents = []
        if self.render_mode == "human":
            self.render()
        return (
            self._observations(),
            dict(zip(names, shares, strict=True)),
            dict.fromkeys(names, game.terminated),
            dict.fromkeys(names, game.truncated),
            {name: {} for name in names},
        )

    def _observations(self) -> dict[str, Any]:
        return {name: self._game.observe(seat) for name, seat in self._seats.items()}

    def _action_of(self, mover: str, actions: dict[str, Any]) -> int:
        """The mover's action, once all of the actions have been checked."""
        if not hasattr(actions, "items"):
            raise BadInput(f"actions must be a dict by agent name, not {checks.shown(actions)}")
        chosen = None
        for name, action in actions.items():
            if name not in self._seats:
                checks.known_keys("agent", [name], self.possible_agents)
            action = checks.action(action, self._splits, name)
            if name == mover:
                chosen = action
        if chosen is None:
            raise BadInput(f"no action for {mover}, whose move it is")
        return chosen
