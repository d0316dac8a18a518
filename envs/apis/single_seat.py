"""One seat against fixed partners, as a Gymnasium environment."""

from collections.abc import Callable
from typing import Any

import gymnasium
from gymnasium import spaces

from gathershare.envs.apis import rendering
from gathershare.envs.core import horizon, validation
from gathershare.envs.core.one_game import Game
from gathershare.envs.rules import Rules, resolve
from gathershare.envs.theory.adapters import probabilities
from gathershare.envs.theory.policies import Policies, Policy, by_seat, draw_action
from gathershare.envs.theory.solution import equilibrium_policy


def other_seats(rules: Rules, seat: int, partner: Policies | None) -> dict[int, Policy]:
    """The policies of all the other seats: by default, the theory's."""
    return by_seat(equilibrium_policy(rules) if partner is None else partner, rules, without=seat)


class SeatGame(Game):
    """A game with the two hooks by which an arena has its say in a single-seat environment."""

    def partners(self, seat: int, partner: Policies | None) -> dict[int, Policy]:
        """The policies that the environment must ask for the other seats' moves."""
        return other_seats(self.rules, seat, partner)

    def played(self, mover: int, action: int) -> int:
        """The move that is really played when the mover chooses this action."""
        return action


def seed_of(rng: Any) -> int:
    """The seed that a generator was made from, or the entropy that took its place."""
    return int(rng.bit_generator.seed_seq.entropy)


class SingleSeatEnv(gymnasium.Env[Any, Any]):
    """One step is one round. The action is a split, an answer, or ignored, as the round has it.

    A responder's observation already shows the partner's offer. `partner` is one policy, or one
    for each other seat, and reads the same observation form as the learner. The other settings
    are those of the PettingZoo environments.
    """

    metadata: dict[str, Any] = {"render_modes": list(rendering.MODES), "render_fps": 2}  # noqa: RUF012

    def __init__(
        self,
        rules: Rules | None = None,
        *,
        seat: int = 0,
        partner: Policies | None = None,
        horizon: str = "random",
        max_cycles: int | None = None,
        observation: str = "box",
        render_mode: str | None = None,
        _engine: Callable[..., SeatGame] = SeatGame,
        **fields: Any,
    ) -> None:
        rules = resolve(rules, fields)
        self._game = _engine(rules, horizon, max_cycles, observation)
        self.render_mode = rendering.checked(render_mode)
        self.seat = validation.integer("seat", seat, 0, rules.players - 1)
        self._partners = self._game.partners(self.seat, partner)
        self.observation_space = self._game.observer.space()
        self.action_space = spaces.Discrete(rules.splits)

    @property
    def rules(self) -> Rules:
        """The game being played."""
        return self._game.shown_rules

    @property
    def learner_discount(self) -> float:
        """The gamma for a learner that discounts once per step."""
        return horizon.learner_discount(self._game.rules, self._game.horizon)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._game.reset(seed)
        super().reset(seed=validation.seed(seed))
        self._np_random, self._np_random_seed = self._game.rng, seed_of(self._game.rng)
        return self._open_round(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        game = self._game
        game.require_started()
        if game.over:
            raise RuntimeError("the episode is over: call reset() first")
        action = validation.action(action, game.rules.splits, game.names[self.seat])
        answer = 0
        if game.proposer == self.seat:
            game.propose(game.played(self.seat, action))
            if game.answered:
                answer = self._move_of(1 - self.seat)
        else:
            game.propose(game.offer)
            if game.answered:
                answer = game.played(self.seat, action)
        reward = game.settle(answer)[game.names[self.seat]]
        return self._open_round(), reward, game.terminated, game.truncated, {}

    def render(self) -> Any:
        return rendering.render(self._game, self.render_mode)

    def _open_round(self) -> Any:
        # The partner offers after the last round too: a truncated episode is bootstrapped from
        # its final observation, which must be one that the learner meets in play.
        game = self._game
        if game.proposer != self.seat:
            # This only shows the offer. The round starts, and counts in a budget, in `step`.
            Game.propose(game, self._move_of(game.proposer))
        if self.render_mode == "human":
            self.render()
        return game.observe(game.names[self.seat])

    def _move_of(self, seat: int) -> int:
        game, action = self._game, 0
        if seat in self._partners:
            output = self._partners[seat](game.observe(game.names[seat]))
            probs = probabilities(output, game.rules.splits, game.names[seat])
            action = draw_action(probs.tolist(), game.draw())
        return game.played(seat, action)
