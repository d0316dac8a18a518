"""When two users' learners meet, each must find its own modules, even by an import in a method."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from gathershare.agents.learner import Algorithm
from gathershare.agents.user_learners import UserAgent
from gathershare.experiments.user_code.imports import Imports


def kept_apart(partner: Algorithm) -> Algorithm:
    """The partner, with modules that are in `sys.modules` only during calls of its methods."""
    assert isinstance(partner, UserAgent)

    @contextmanager
    def opened() -> Iterator[Callable[..., Any]]:
        outside = Imports.as_they_are()
        with partner.opened() as cls:
            inside = Imports.as_they_are()
            with outside:
                yield partial(_AgentApart, cls, inside)
            sys.modules.update(inside.modules)  # The opener checks that their files are unchanged.

    return replace(partner, opened=opened)


class _AgentApart:
    """An agent that is built and called among its own modules."""

    def __init__(self, cls: Any, imports: Imports, /, *arguments: Any, **settings: Any) -> None:
        self._imports = imports
        with imports:
            self._agent = cls(*arguments, **settings)
            self.observation_form = getattr(self._agent, "observation_form", "index")
            self.sees_others_rewards = getattr(self._agent, "sees_others_rewards", False)
        self.act = partial(self._call, "act")
        self.learn = partial(self._call, "learn")
        self.policy = partial(self._call, "policy")

    def _call(self, method: str, argument: Any) -> Any:
        with self._imports:
            return getattr(self._agent, method)(argument)
