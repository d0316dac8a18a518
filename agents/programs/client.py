"""The environments that a program makes. Each passes its calls on to gathershare's `server.py`.

A copy of this file is put on the program's path as `gathershare_client`, beside the socket. It must
run under any Python from 3.6, with only NumPy and either Gymnasium or gym from 0.26 on.
"""

import copy
import importlib
import json
import os
import socket
import threading
from typing import Any

import numpy as np

_SOCKET = os.path.join(os.path.dirname(os.path.abspath(__file__)), "socket")
_encode = json.JSONEncoder(check_circular=False, default=lambda array: array.tolist()).encode


def _installed(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except Exception:  # A broken library is none that the program uses.
        return None


_LIBRARIES = {name: _installed(name) for name in ("gymnasium", "gym")}
_pettingzoo = _installed("pettingzoo")


class _Remote:
    """An environment that is played at the other end. A copy, or a fork, gets a game of its own."""

    metadata: Any = {"name": "gathering_sharing_v0", "render_modes": []}  # noqa: RUF012
    _api = ""
    _library = "gymnasium" if _LIBRARIES["gymnasium"] else "gym"
    _number = _process = _next_seed = _file = None  # type: Any

    def __init__(self, render_mode: Any = None, **options: Any) -> None:
        self.render_mode, self._options = render_mode, options
        told = self._connect()
        self.learner_discount, self._names = told["learner_discount"], told["names"]
        self._most_steps = told["most_steps"]
        spaces = _LIBRARIES[self._library].spaces
        seen = told["observations"]
        self._dtype: Any = np.int64 if isinstance(seen, int) else np.float32
        bounds = np.array(seen, np.float32)
        observation_spaces = {
            name: spaces.Discrete(seen) if isinstance(seen, int) else spaces.Box(*bounds)
            for name in self._names
        }
        action_spaces = {name: spaces.Discrete(told["actions"]) for name in self._names}
        for seat, space in enumerate(action_spaces.values()):
            space.seed(told["seed"] + seat)
        self.state_space = spaces.Box(0, 1, (told["state_size"],), np.float32)
        self._set_spaces(spaces, observation_spaces, action_spaces)

    def _set_spaces(self, spaces: Any, observations: Any, actions: Any) -> None:
        raise NotImplementedError

    def _connect(self) -> Any:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(_SOCKET)
            self._file = connection.makefile("rwb")  # This keeps the connection open.
        self._process = os.getpid()
        told = self._ask("make", self._api, self._options, self._number, self._process)
        self._number = told["number"]
        return told

    def _ask(self, *request: Any) -> Any:
        if self._process != os.getpid():
            self._connect()
        self._file.write((_encode(request) + "\n").encode())
        self._file.flush()
        answer = self._file.readline()
        if not answer:
            raise ConnectionError("gathershare has ended this run")
        return json.loads(answer.decode())

    def _reset(self, seed: Any) -> Any:
        seed, self._next_seed = self._next_seed if seed is None else seed, None
        return self._ask("reset", seed)

    def _step(self, actions: Any) -> Any:
        return self._ask("step", actions, threading.get_ident())

    def _observed(self, observation: Any) -> Any:
        return self._dtype(observation)

    def seed(self, seed: Any = None) -> Any:
        """The old way to seed: it takes effect at the next reset."""
        self._next_seed = seed
        return [seed]

    def render(self) -> None:
        """There is nothing to show."""

    def close(self) -> None:
        """The connection ends when the environment is deleted."""

    def __getstate__(self) -> Any:
        return dict(vars(self), _file=None)

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state)
        self._connect()


class _OneSeat(_Remote):
    _api = "gymnasium"
    _spec: Any = None

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        """Scripts size buffers by its longest episode. Registering that would add a `TimeLimit`."""
        self._spec = copy.copy(spec)
        if spec is not None and spec.max_episode_steps is None:
            self._spec.max_episode_steps = self._most_steps

    def _set_spaces(self, spaces: Any, observations: Any, actions: Any) -> None:
        (self.observation_space,) = observations.values()
        (self.action_space,) = actions.values()

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        observations = self._reset(seed)
        _LIBRARIES[self._library].Env.reset(self, seed=None if seed is None else int(seed))
        return self._observed(observations), {}

    def step(self, action: Any) -> Any:
        observations, reward, terminated, truncated = self._step(action)
        return self._observed(observations), reward, terminated, truncated, {}


class _AllSeats(_OneSeat):
    _api = "multi"

    def _set_spaces(self, spaces: Any, observations: Any, actions: Any) -> None:
        self.observation_space = spaces.Tuple(observations.values())
        self.action_space = spaces.Tuple(actions.values())
        self.n_agents = len(actions)

    def _observed(self, observations: Any) -> Any:
        return tuple(map(self._dtype, observations))


class _PettingZoo(_Remote):
    def _set_spaces(self, spaces: Any, observations: Any, actions: Any) -> None:
        self.possible_agents, self.agents = self._names[:], self._names[:0]
        self.observation_spaces, self.action_spaces = observations, actions

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def state(self) -> Any:
        return np.float32(self._ask("state"))


class _Parallel(_PettingZoo):
    _api = "parallel"

    def _observed(self, observations: Any) -> Any:
        return {name: self._dtype(seen) for name, seen in observations.items()}

    def reset(self, seed: Any = None, options: Any = None) -> Any:
        self.agents = self._names[:]
        return self._observed(self._reset(seed)), {name: {} for name in self._names}

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated = self._step(dict(actions))
        self.agents = [name for name in self._names if not (terminated[name] or truncated[name])]
        infos: Any = {name: {} for name in self._names}
        return self._observed(observations), rewards, terminated, truncated, infos


class _Aec(_PettingZoo):
    _api = "aec"
    agent_selection = ""

    def _update(self, observations: Any, attributes: Any) -> None:
        vars(self).update(attributes, _observations=observations)
        self.infos: Any = {name: {} for name in self.agents}

    def reset(self, seed: Any = None, options: Any = None) -> None:
        self._update(*self._reset(seed))

    def step(self, action: Any) -> None:
        self._update(*self._step(action))

    def observe(self, agent: str) -> Any:
        return self._dtype(vars(self)["_observations"][agent])

    # PettingZoo has the next two, but the program may have no PettingZoo.
    def agent_iter(self, max_iter: int = 2**63) -> Any:
        for _ in range(max_iter):
            if not self.agents:
                return
            yield self.agent_selection

    def last(self, observe: bool = True) -> Any:
        agent = self.agent_selection
        parts = "_cumulative_rewards", "terminations", "truncations", "infos"
        return (self.observe(agent) if observe else None, *[vars(self)[p][agent] for p in parts])


def _define(name: str, ours: type, theirs: type, **attributes: Any) -> Any:
    """A class that is both ours and a library's, under a name by which pickle can find it."""
    globals()[name] = type(name, (ours, theirs), attributes)
    return globals()[name]


def _register(library_name: str, library: Any) -> None:
    for name, ours in (("GatheringSharing", _OneSeat), ("GatheringSharingMulti", _AllSeats)):
        class_name = f"{name}_{library_name}"
        _define(class_name, ours, library.Env, _library=library_name)
        # The checker would warn of a list of rewards, and gym's fails under NumPy 2.
        library.register(f"{name}-v0", f"{__name__}:{class_name}", disable_env_checker=True)
        registry = library.envs.registry  # RL Zoo looks for the id there, module and all.
        registry[f"{__name__}:{name}-v0"] = registry[f"{name}-v0"]


for _name, _library in _LIBRARIES.items():
    if _library and [int(part) for part in _library.__version__.split(".")[:2]] >= [0, 26]:
        _register(_name, _library)
parallel_env = _define("parallel_env", _Parallel, getattr(_pettingzoo, "ParallelEnv", object))
env = _define("env", _Aec, getattr(_pettingzoo, "AECEnv", object))
