"""One Gymnasium environment for all seats, as EPyMARL and the MARL book's code expect it."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import gymnasium
from gymnasium import spaces

from gathershare.envs.apis import rendering
from gathershare.envs.apis.pettingzoo_envs import ParallelGatheringSharing
from gathershare.envs.core.errors import BadInput


class AllSeatsEnv(gymnasium.Env[tuple[Any, ...], Any]):
    """The parallel environment with `Tuple` spaces. It takes the same arguments.

    A step takes one action for each seat. It gives a tuple of observations, a list of rewards, and
    one `terminated` and one `truncated` for all.
    """

    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "render_modes": list(rendering.MODES),
        "render_fps": 2,
    }

    def __init__(self, *rules: Any, **options: Any) -> None:
        self._adopt(ParallelGatheringSharing(*rules, **options))

    @classmethod
    def around(cls, parallel: ParallelGatheringSharing) -> Self:
        """The view of a parallel environment that exists already."""
        env = cls.__new__(cls)
        env._adopt(parallel)
        return env

    def _adopt(self, parallel: ParallelGatheringSharing) -> None:
        self._parallel = parallel
        self.n_agents = len(parallel.possible_agents)
        self.observation_space = spaces.Tuple(parallel.observation_spaces.values())
        self.action_space = spaces.Tuple(parallel.action_spaces.values())
        self.render_mode = parallel.render_mode

    @property
    def learner_discount(self) -> float:
        """The gamma for a learner that discounts once per step."""
        return self._parallel.learner_discount

    @property
    def steps_per_round(self) -> int:
        """1 for the dictator game, 2 for the ultimatum."""
        return self._parallel.steps_per_round

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[tuple[Any, ...], dict[str, Any]]:
        super().reset(seed=seed)
        observations, _ = self._parallel.reset(seed)
        return tuple(observations.values()), {}

    def step(  # type: ignore[override]  # Gymnasium has one reward, and we have one a seat.
        self, actions: Sequence[Any]
    ) -> tuple[tuple[Any, ...], list[float], bool, bool, dict[str, Any]]:
        if not hasattr(actions, "__len__") or len(actions) != self.n_agents:
            raise BadInput(f"a step needs {self.n_agents} actions, one for each seat")
        by_name = dict(zip(self._parallel.possible_agents, actions, strict=True))
        observations, rewards, terminated, truncated, _ = self._parallel.step(by_name)
        is_terminated, is_truncated = any(terminated.values()), any(truncated.values())
        return tuple(observations.values()), list(rewards.values()), is_terminated, is_truncated, {}

    def render(self) -> Any:
        return self._parallel.render()
