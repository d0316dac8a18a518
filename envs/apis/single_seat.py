"""One seat against fixed partners, as a Gymnasium environment."""

import inspect
import traceback
from collections.abc import Callable
from typing import Any, NoReturn

import gymnasium
from gymnasium import spaces

from gathershare.envs.apis import rendering
from gathershare.envs.apis.view import GymnasiumView
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BudgetSpent
from gathershare.envs.core.one_game import Game
from gathershare.envs.rules import Rules, resolve
from gathershare.envs.theory.adapters import probabilities
from gathershare.envs.theory.policies import Policies, Policy, by_seat, draw_action
from gathershare.envs.theory.solution import equilibrium_policy

_SUBPROCESS_MODULES = (
    "stable_baselines3.common.vec_env.subproc_vec_env",
    "tianshou.env.worker.subproc",
)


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


class _RaisesInLearner:
    """Takes the place of `terminated`, to carry an error out of a library's subprocess.

    SB3's and Tianshou's subprocesses die of any error, and leave the learner an `EOFError` or a
    hang. This raises the error in the learner's process, when the library stacks the flags.
    """

    def __init__(self, error: Exception) -> None:
        self._error = error

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise self._error


def _in_library_subprocess() -> bool:
    frames = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_globals.get("__name__") in _SUBPROCESS_MODULES for frame, _ in frames)


class SingleSeatEnv(GymnasiumView, gymnasium.Env[Any, Any]):
    """One step is one round. The action is a split, an answer, or ignored, as the round has it.

    A responder's observation already shows the partner's offer. `partner` is one policy, or one
    for each other seat, and reads the same observation form as the learner. The other settings
    are those of the PettingZoo environments.
    """

    _game: SeatGame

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

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._game.reset(seed)
        self._follow_games_rng()
        return self._open_round(), {}

    def step(self, action: Any) -> tuple[Any, float, Any, bool, dict[str, Any]]:
        game = self._game
        try:
            reward = self._play_round(action)
        except BudgetSpent as error:
            if not _in_library_subprocess():
                raise
            return game.observe(game.names[self.seat]), 0.0, _RaisesInLearner(error), False, {}
        return self._open_round(), reward, game.terminated, game.truncated, {}

    def render(self) -> Any:
        return rendering.render(self._game, self.render_mode)

    def _play_round(self, action: Any) -> float:
        game = self._game
        if game.over or not game.started:
            self._refuse_step()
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
        return game.settle(answer)[game.names[self.seat]]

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
