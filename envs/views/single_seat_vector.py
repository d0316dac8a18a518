"""The batched games as a Gymnasium vector environment."""

from typing import Any

import numpy as np
from gymnasium import spaces, vector

from gathershare.envs.core import checks, horizon
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.many_games import Games
from gathershare.envs.core.states import states_of
from gathershare.envs.rules import Rules, resolve
from gathershare.envs.theory.policies import Policies, sample, tabulate
from gathershare.envs.views.single_seat import partners

# Gymnasium 1.0 has no names for the ways to reset.
_SAME_STEP = vector.AutoresetMode.SAME_STEP if hasattr(vector, "AutoresetMode") else "SameStep"


class VectorEnv(vector.VectorEnv[Any, Any, Any]):
    """`num_envs` copies of the single-seat environment, stepped in NumPy.

    A game that ends restarts in the same step. `info["final_obs"]` then holds its last
    observation, where `info["_final_obs"]` is true. The partners are tabulated once, so the game
    must be within the limit for exact answers.
    """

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
        **fields: Any,
    ) -> None:
        self.rules = rules = resolve(rules, fields)
        self._games = Games(num_envs, rules, horizon, max_cycles, observation)
        self._table = tabulate(states_of(rules), partners(rules, seat, partner), observation)
        self.seat, self.num_envs = int(seat), self._games.count
        self.metadata = {"autoreset_mode": _SAME_STEP, "render_modes": []}
        self.single_observation_space = self._games.observer.space()
        self.single_action_space = spaces.Discrete(rules.splits)
        self.observation_space = vector.utils.batch_space(self.single_observation_space, num_envs)
        self.action_space = vector.utils.batch_space(self.single_action_space, num_envs)

    @property
    def learner_discount(self) -> float:
        """The gamma for a learner that discounts once per step."""
        return horizon.learner_discount(self.rules, self._games.horizon)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if options and "reset_mask" in options:
            raise BadInput("reset_mask is not supported: the games restart by themselves")
        self._games.reset(seed)
        self._np_random = self._games.rng
        self._offers = self._partner_moves(0)
        return self._observe(), {}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        games = self._games
        games.require_started()
        actions = checks.actions(actions, (self.num_envs,), self.rules.splits)
        proposing = games.proposer == self.seat
        splits, answers = np.where(proposing, actions, self._offers), actions
        if games.sharing.answered:
            answers = np.where(proposing, self._partner_moves(splits + 1), actions)
        games.propose(splits)
        rewards, terminated, truncated = games.settle(answers)
        self._offers = self._partner_moves(0)
        info, done = {}, terminated | truncated
        if done.any():
            info = {"final_obs": self._observe(), "_final_obs": done}
            games.restart(done)
            self._offers = np.where(done, self._partner_moves(0), self._offers)
        return self._observe(), rewards[:, self.seat], terminated, truncated, info

    def _partner_moves(self, stage: Array | int) -> Array:
        games = self._games
        moves: Array = sample(self._table[stage, games.states()], games.rng.random(games.count))
        return moves

    def _observe(self) -> Array:
        games = self._games
        answering = (games.proposer != self.seat) & games.sharing.answered
        return np.ascontiguousarray(games.observe(answering * (self._offers + 1))[:, self.seat])
