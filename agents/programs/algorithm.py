"""One run of a program: start it, play its games, stop it, and say why if it fails."""

import math
import os
import re
import shlex
import signal
import socket
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

from gathershare.agents.learner import Algorithm, TrainingFailed, evenly_spaced
from gathershare.agents.programs.moves import unread_decisions
from gathershare.agents.programs.process import Process, client_folder
from gathershare.agents.programs.program import CLIENT, ENVIRONMENTS, Program
from gathershare.agents.programs.server import FEWER_FILES, Server
from gathershare.envs.arena.arena import Arena, rules_of
from gathershare.envs.arena.games import use_of
from gathershare.envs.core.arrays import Array
from gathershare.envs.core.errors import BadInput, BudgetSpent
from gathershare.envs.rules import Rules
from gathershare.envs.theory.tabulation import FEW_QUERIES

_APIS = {"env": ["gymnasium"], "multi_env": ["parallel"], "pettingzoo": ["parallel", "aec"]}
_LEAST_OF_THE_BUDGET = 0.25
_SECONDS_OF_SILENCE = 300  # Without a timeout, a program that asks nothing for so long has hung.
_SECONDS_TO_FINISH = 2  # After its last round, to save its model, say.
_TICK_SECONDS = 0.05
_LINES_SHOWN, _BYTES_SHOWN = 30, 8000
_ERROR_LINE = re.compile(r"^[\w.]*(Error|Exception|NotFound)\w*: |: error: ")
_NEVER_MADE = "never made our environment; does it use the name that it is given?"
_HINTS = {  # By what its output shows.
    f"No module named '{CLIENT}'": "it must keep the PYTHONPATH that we set; python -I ignores it",
    "not found in gym registry": f"have it import our ids first, as by --gym-packages {CLIENT}",
    r"gym\.error\.(NameNotFound|Unregistered)": "it needs Gymnasium, or gym from 0.26 on",
    "Too many open files": f"each environment keeps a file open: {FEWER_FILES}",
}


class Files(Protocol):
    """The scripts and configs of a program."""

    def __call__(self) -> AbstractContextManager[Path]:
        """The folder to run it in. The files must stay as they are meanwhile."""

    def mention(self, text: str) -> bool:
        """Whether any of them has this text."""


@dataclass(frozen=True)
class UserProgram(Algorithm):
    """A `Program` with values for its settings. `for_run` sets the last three fields."""

    rounds_a_second: ClassVar[float] = 1.0  # Unknown, so each run is a job of its own.
    is_tried_first: ClassVar[bool] = True
    seconds_to_stop: ClassVar[float] = 30

    program: Program
    opened: Files
    settings: Mapping[str, Any]
    output: Path | None = None
    seconds: float | None = None
    foreground: bool = False

    def __post_init__(self) -> None:
        """The program checks its own settings."""

    @property
    def needs_partner(self) -> bool:
        return self.program.environments == ["env"]

    def for_run(self, seconds: float | None, output: Path | None, foreground: bool) -> Self:
        return replace(self, seconds=seconds, output=output, foreground=foreground)

    def require_installed(self) -> None:
        """It must be able to reach our environment, and be told of it."""
        if not hasattr(socket, "AF_UNIX"):
            raise BadInput("programs can be learners on Linux and macOS only; on Windows use WSL")
        words = " ".join(self.program.filled(self.settings))
        if not (self.program.environments or CLIENT in words or self.opened.mention(CLIENT)):
            raise BadInput(
                f"the command of {self.program.name} names no environment: where it takes an "
                "environment's name, write {env}, {multi_env} or {pettingzoo}"
            )

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        horizon, gamma = self._horizon_and_gamma(rules_of(arena))
        ours = {**ENVIRONMENTS, "gamma": gamma, "rounds": arena.budget, "seed": seed}
        words = self.program.filled({**self.settings, **ours})
        with self.opened() as folder, client_folder() as client:
            output = self.output or client / "output.txt"
            output.parent.mkdir(exist_ok=True)
            try:
                with (
                    closing(Server(client / "socket", arena, horizon)) as server,
                    closing(Process(words, folder, client, output, self.foreground)) as process,
                ):
                    for _ in self._play(server, process, checkpoints):
                        yield arena.table_of(server.policies, FEW_QUERIES)
            except (TrainingFailed, BadInput) as error:
                raise self._failure(str(error), words, output) from None
        if len(server.threads) > 1:
            arena.add_to_record(raced=True)  # The order of their moves differs from run to run.
        table = arena.table_of(server.policies)
        arena.add_to_record(**unread_decisions(arena, server.policies, table))
        yield table

    def _horizon_and_gamma(self, rules: Rules) -> tuple[str, float]:
        """The horizon is fixed if we can tell the program its gamma.

        In the ultimatum, that depends on whether its environment takes one step a round or two. If
        the command leaves this open, the random horizon's gamma of 1 is right for both.
        """
        apis = [api for name in self.program.environments or _APIS for api in _APIS[name]]
        uses = [use_of(api, rules, "fixed", "box") for api in apis]
        choices = {(use.horizon, use.learner_discount) for use in uses}
        is_told = "gamma" in self.program.placeholders
        return choices.pop() if is_told and len(choices) == 1 else ("random", 1.0)

    def _play(self, server: Server, process: Process, checkpoints: int) -> Iterator[None]:
        """Answer the program until it ends or the budget does. Pauses at each checkpoint."""
        arena = server.arena
        pauses = evenly_spaced(arena.budget, checkpoints)[:-1]
        may_be_in_debugger = self.foreground and os.isatty(0)
        longest_silence = math.inf if may_be_in_debugger else _SECONDS_OF_SILENCE
        start = heard = unfinished = shown = arena.clock()
        while True:
            try:
                has_asked = server.answer(_TICK_SECONDS)
            except BudgetSpent:
                return
            except (RuntimeError, ValueError) as error:  # Such as a step after an episode's end.
                raise TrainingFailed(f"our environment refused its call: {error}") from None
            now = arena.clock()
            played = arena.played
            if now - shown >= _TICK_SECONDS:
                shown = now
                process.show_output()
            if has_asked:
                heard = now
            elif (code := process.exit_code()) is not None:
                self._require_trained(server, code)
                return
            if played == arena.budget:
                if now - unfinished > _SECONDS_TO_FINISH:
                    return
                continue
            unfinished = now
            deadline = start + self.seconds if self.seconds else heard + longest_silence
            if now > deadline:
                raise TrainingFailed(self._why_out_of_time(server, now - start, now - heard))
            if pauses and played >= pauses[0]:
                pauses = [rounds for rounds in pauses if rounds > played]
                yield

    def _require_trained(self, server: Server, code: int) -> None:
        """Raise unless a program that has ended by itself counts as trained."""
        arena = server.arena
        if code > 0 and arena.rounds_left:
            raise TrainingFailed(f"it crashed with exit code {code} {_progress(server)}")
        if code < 0 and arena.rounds_left:
            how = f"signal {-code} ({signal.strsignal(-code)})"
            raise TrainingFailed(f"it crashed or was killed, by {how}, {_progress(server)}")
        if not server.has_been_reached:
            raise TrainingFailed(f"it ended, and {_NEVER_MADE}")
        if arena.played < _LEAST_OF_THE_BUDGET * arena.budget:
            raise TrainingFailed(
                f"it stopped {_progress(server)}, too few to be judged; give it {{rounds}} as "
                "its number of steps, or lower --rounds"
            )

    def _why_out_of_time(self, server: Server, seconds: float, silent: float) -> str:
        late = f"it timed out after {self.seconds or _SECONDS_OF_SILENCE:g} s"
        if not server.has_been_reached:
            return f"{late}: it hangs, or {_NEVER_MADE}"
        if silent > min(seconds / 4, 60):
            return f"{late}: it seems to hang, with no step for {silent:.0f} s {_progress(server)}"
        return f"{late}, still playing {_progress(server)}; raise --timeout"

    def _failure(self, cause: str, words: list[str], output: Path) -> TrainingFailed:
        with output.open("rb") as file:
            file.seek(max(0, output.stat().st_size - _BYTES_SHOWN))
            lines = file.read().decode(errors="replace").splitlines()[-_LINES_SHOWN:]
        errors = [f" [{line[:300]}]" for line in lines if _ERROR_LINE.search(line)]
        hints = [f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, "".join(lines))]
        failure = TrainingFailed("".join([cause, *errors[-1:], *hints]))
        kept = [f"(All of its output is in {output}.)"] if self.output else []
        shown = [*lines, *kept] if lines else ["(It printed nothing.)"]
        failure.output = "\n".join([f"$ {shlex.join(words)}", *shown])
        return failure


def _progress(server: Server) -> str:
    if not server.has_been_reached:
        return "before it made our environment"
    return f"after {server.arena.played:,} of its {server.arena.budget:,} rounds"
