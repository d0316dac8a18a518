"""The turn-by-turn PettingZoo environment."""

from typing import Any

from pettingzoo.utils.env import AECEnv, AECIterable

from gathershare.envs.apis.pettingzoo_base import METADATA, View
from gathershare.envs.core import horizon, validation


class GatheringSharing(View, AECEnv[str, Any, Any]):
    """Each player moves exactly once a round: the proposer, then the others in seat order.

    A bystander's action is ignored. Rewards are paid when the round ends.
    """

    metadata = METADATA

    @property
    def learner_discount(self) -> float:
        """The gamma for a learner that discounts once per move of its own."""
        return horizon.learner_discount(self._game.rules, self._game.horizon)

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
