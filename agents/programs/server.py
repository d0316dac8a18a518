"""Our end of the connection: the real environments, played as a program's requests say.

Each environment has a connection of its own. A request is a line of JSON, `[method, *arguments]`,
and so is its answer. `client.py` is the other end.
"""

import copy
import json
import selectors
import socket
import sys
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from gathershare.agents.programs.moves import PolicyFromMoves
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.core import validation
from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import observer_of
from gathershare.envs.rules import player_names

_encode = json.JSONEncoder(check_circular=False, default=lambda array: array.tolist()).encode
_SECONDS_TO_GATHER = 0.25  # For the requests of environments that are stepped together.
_MOST_FILES = 10_240  # macOS states no limit, but allows no more.
_SPARE_FILES = 100  # For all but the connections.
FEWER_FILES = "make fewer, or raise the limit with ulimit -n"
_AEC_STATE = ("agent_selection", "rewards", "_cumulative_rewards", "terminations", "truncations")


class Server:
    """It listens at `path`, and keeps each seat's moves in `policies`."""

    def __init__(self, path: Path, arena: Arena, horizon: str) -> None:
        self.arena, self.horizon = arena, horizon
        rules = rules_of(arena)
        self.policies = {name: PolicyFromMoves(rules.splits) for name in player_names(rules)}
        self.connections: dict[int, _Connection] = {}
        self.threads: set[tuple[int, int]] = set()  # Each process and thread that has made a move.
        self.has_been_reached = False
        self._numbers = count()
        self._most_connections = _allow_more_open_files() - _SPARE_FILES
        self._listener = socket.create_server(str(path), family=socket.AF_UNIX, backlog=4096)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)

    def answer(self, seconds: float) -> bool:
        """Wait up to this long for requests, and answer them. Returns whether any came."""
        ready = self._selector.select(seconds)
        if ready and len(self.threads) > 1 and 0 < self.arena.rounds_left < len(self.connections):
            # Parallel environments would race for the last rounds, and twin runs would then differ.
            time.sleep(_SECONDS_TO_GATHER)
            ready = sorted(
                self._selector.select(0), key=lambda one: getattr(one[0].data, "seed", 0)
            )
        for key, _ in ready:
            if key.data is None:
                self._accept()
            elif not key.data.answer():
                self._selector.unregister(key.fileobj)
                self.connections.pop(key.data.number).close()
        return bool(ready)

    def _accept(self) -> None:
        self.has_been_reached = True
        if len(self.connections) >= self._most_connections:
            raise BadInput(
                f"it made over {len(self.connections):,} environments, and each keeps a file "
                f"open; {FEWER_FILES}"
            )
        new = _Connection(self, self._listener.accept()[0], next(self._numbers))
        self.connections[new.number] = new
        self._selector.register(new.socket, selectors.EVENT_READ, new)

    def close(self) -> None:
        for connection in self.connections.values():
            connection.close()
        self._selector.close()
        self._listener.close()


class _Connection:
    """One of the program's environments. `shown` is what each player saw last, by name."""

    def __init__(self, server: Server, connection: socket.socket, number: int) -> None:
        self.server, self.socket, self.number = server, connection, number
        self._requests = connection.makefile("rb")
        self.env: Any = None
        self.shown: dict[str, Any] = {}
        self.seed = 0  # The last that it was given.

    def answer(self) -> bool:
        """Answer one request. Returns `False` if the program has closed the connection."""
        with suppress(ConnectionError):
            if (line := self._requests.readline()).endswith(b"\n"):
                method, *arguments = json.loads(line.decode())
                validation.choice("request", method, ("make", "reset", "step", "state"))
                self.socket.sendall(f"{_encode(getattr(self, method)(*arguments))}\n".encode())
                return True
        return False

    def close(self) -> None:
        self._requests.close()
        self.socket.close()

    def make(
        self, api: str, options: dict[str, Any], copy_of: int | None, process: int
    ) -> dict[str, Any]:
        """Make the environment, or copy another as it is now. Returns its description."""
        arena, horizon = self.server.arena, self.server.horizon
        validation.known_keys("option", options, ("observation", "max_cycles"))
        if api == "gymnasium" and len(arena.seats) > 1:
            raise BadInput("it made an environment for one seat, but no partner plays the others")
        if horizon == "random":
            options.pop("max_cycles", None)
        self.api, self.process = api, process
        if copy_of in self.server.connections:
            original = self.server.connections[copy_of]
            self.env, self.shown = copy.deepcopy((original.env, original.shown))
        else:
            self.env = arena(api, horizon=horizon, **options)
        names = list(self.server.policies)
        self.names = [names[self.env.seat]] if api == "gymnasium" else names
        is_pettingzoo = api in ("aec", "parallel")
        most_rounds = self.env._game.max_cycles if horizon == "fixed" else arena.budget
        space: Any = observer_of(rules_of(arena), options.get("observation", "box")).space()
        return {
            "number": self.number,
            "names": self.names,
            "observations": [space.low, space.high] if space.shape else space.n,
            "actions": rules_of(arena).splits,
            "state_size": self.env.state_space.shape[0] if is_pettingzoo else 0,
            "learner_discount": self.env.learner_discount,
            "most_steps": most_rounds * self.env.steps_per_round,
            "seed": arena.seed_for_space(),
        }

    def reset(self, seed: int | None) -> Any:
        outcome = self.env.reset(seed=seed)
        self.seed = self.seed if seed is None else seed
        if self.api == "aec":
            return self._turn()
        self.shown = self._by_name(outcome[0])
        return outcome[0]

    def step(self, action: Any, thread: int) -> Any:
        """Play a step, and note each player's move beside what it had been shown."""
        if self.api == "parallel":
            action = {name: _unwrapped(one) for name, one in action.items()}
        elif self.api == "multi" and isinstance(action, list):
            action = [_unwrapped(one) for one in action]
        else:
            action = _unwrapped(action)
        mover = self.env.agent_selection if self.api == "aec" else None
        outcome = self.env.step(action)

        server = self.server
        server.threads.add((self.process, thread))
        played = server.arena.played
        for name, move in ({mover: action} if mover else self._by_name(action)).items():
            if move is not None:  # That is how a player of a finished AEC game leaves it.
                server.policies[name].add(played, self.shown[name], move)
        if self.api == "aec":
            return self._turn()
        self.shown = self._by_name(outcome[0])
        return outcome[:4]

    def state(self) -> Any:
        return self.env.state()

    def _by_name(self, each: Any) -> dict[str, Any]:
        """A view's observations or actions, by the names of their players."""
        if self.api == "gymnasium":
            return {self.names[0]: each}
        return dict(zip(self.names, each, strict=True) if self.api == "multi" else each)

    def _turn(self) -> list[Any]:
        self.shown = {name: self.env.observe(name) for name in self.names}
        return [self.shown, {name: getattr(self.env, name) for name in ("agents", *_AEC_STATE)}]


def _allow_more_open_files() -> int:
    """Raise the limit on open files as far as we may, and return it. A program inherits it."""
    import resource  # Windows has none.

    now, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if now == resource.RLIM_INFINITY:
        return sys.maxsize
    wanted = _MOST_FILES if most == resource.RLIM_INFINITY else most
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(now, wanted), most))
    return max(now, wanted)


def _unwrapped(action: Any) -> Any:
    """The number in an array of one element, which JSON has made a list."""
    while isinstance(action, list) and len(action) == 1:
        (action,) = action
    return action
