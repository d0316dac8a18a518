"""What the environments have in common. Each is a *view* of one `Game`, or of many `Games`."""

from typing import Any, NoReturn

import numpy as np

from gathershare.envs.apis import rendering
from gathershare.envs.core import horizon
from gathershare.envs.rules import Rules

METADATA: dict[str, Any] = {"render_modes": list(rendering.MODES), "render_fps": 2}


class View:
    """The rules and the discount, as a learner may read them."""

    _game: Any
    _answers_are_steps = False

    @property
    def rules(self) -> Rules:
        """The game being played."""
        rules: Rules = self._game.shown_rules
        return rules

    @property
    def steps_per_round(self) -> int:
        """A player's steps in a round: 2 where an offer and its answer are steps, and else 1."""
        return self._game.observer.steps_per_round if self._answers_are_steps else 1

    @property
    def learner_discount(self) -> float:
        """The gamma for a learner that discounts once per step of its own."""
        return horizon.learner_discount(self._game.rules, self._game.horizon, self.steps_per_round)

    def _refuse_step(self) -> NoReturn:
        self._game.require_started()
        self._game.require_budget()
        raise RuntimeError("the episode is over: call reset() first")


class GymnasiumView(View):
    """Makes Gymnasium's `np_random` the generator that the game draws from."""

    metadata = METADATA
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    @property
    def np_random(self) -> np.random.Generator:
        rng: np.random.Generator = super().np_random  # type: ignore[misc]
        return rng

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self._np_random = np.random.default_rng(rng)
        self._np_random_seed = -1  # Gymnasium's mark for a seed that is not known.
        self._game.use_rng(self._np_random)

    def _follow_games_rng(self) -> None:
        rng = self._game.rng
        if rng is not self._np_random:
            self._np_random, self._np_random_seed = rng, int(rng.bit_generator.seed_seq.entropy)
