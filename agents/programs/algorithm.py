"""One run of a program: start it, play its games, stop it, and say why if it fails."""

import re
import shlex
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from gathershare.agents.learner import Algorithm, evenly_spaced
from gathershare.agents.programs import process
from gathershare.agents.programs.program import CLIENT, ENVIRONMENTS, Program
from gathershare.agents.programs.server import Server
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
_HINTS = {  # By what its output shows.
    f"No module named '{CLIENT}'": "it must keep the PYTHONPATH that we set; python -I ignores it",
    "not found in gym registry": f"have it import our ids first, as by --gym-packages {CLIENT}",
    r"gym\.error\.(NameNotFound|Unregistered)": "it needs Gymnasium, or gym from 0.26 on",
}


class ProgramFailed(Exception):
    """Its message names the cause in one line. `output` has the end of what the program printed."""

    output = ""


@dataclass(frozen=True)
class UserProgram(Algorithm):
    """A `Program` with values for its settings.

    Attributes:
        opened: gives the folder to run it in, and sees that its files stay as they were.
        output: the file that keeps what it prints in one run.
        seconds: how long one run may take.
    """

    rounds_a_second: ClassVar[float] = 1.0  # Unknown, so each run is a job of its own.

    program: Program
    opened: Callable[[], AbstractContextManager[Path]]
    settings: Mapping[str, Any]
    output: Path | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        """The program checks its own settings."""

    def learn(self, arena: Arena, seed: int, checkpoints: int) -> Iterator[Array]:
        horizon, gamma = self._horizon_and_gamma(rules_of(arena))
        ours = {**ENVIRONMENTS, "gamma": gamma, "rounds": arena.budget, "seed": seed}
        words = self.program.filled({**self.settings, **ours})
        with self.opened() as folder, process.client_folder() as client:
            output = self.output or client / "output.txt"
            output.parent.mkdir(exist_ok=True)
            try:
                with (
                    closing(Server(client / "socket", arena, horizon)) as server,
                    process.running(words, folder, client, output) as running,
                ):
                    for _ in self._play(server, running, checkpoints):
                        yield arena.table_of(server.policies, FEW_QUERIES)
            except (ProgramFailed, BadInput) as error:
                raise self._failure(str(error), words, output) from None
        if len(server.threads) > 1:
            arena.ledger.note(("raced",))  # The order of their moves differs from run to run.
        yield arena.table_of(server.policies)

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

    def _play(
        self, server: Server, running: "subprocess.Popen[bytes]", checkpoints: int
    ) -> Iterator[None]:
        """Answer the program until it ends or the budget does. Pauses at each checkpoint."""
        arena = server.arena
        pauses = evenly_spaced(arena.budget, checkpoints)[:-1]
        start = heard = unfinished = time.monotonic()
        while True:
            try:
                has_asked = server.answer(_TICK_SECONDS)
            except BudgetSpent:
                return
            except (RuntimeError, ValueError) as error:  # Such as a step after an episode's end.
                raise ProgramFailed(f"our environment refused its call: {error}") from None
            now, played = time.monotonic(), arena.played
            if has_asked:
                heard = now
            elif running.poll() is not None:
                self._require_trained(server, running.returncode)
                return
            if played == arena.budget:
                if now - unfinished > _SECONDS_TO_FINISH:
                    return
                continue
            unfinished = now
            deadline = start + self.seconds if self.seconds else heard + _SECONDS_OF_SILENCE
            if now > deadline:
                raise ProgramFailed(self._why_out_of_time(server, now - start, now - heard))
            if pauses and played >= pauses[0]:
                pauses = [rounds for rounds in pauses if rounds > played]
                yield

    def _require_trained(self, server: Server, code: int) -> None:
        """Raise unless a program that has ended by itself counts as trained."""
        arena = server.arena
        if code > 0 and arena.rounds_left:
            raise ProgramFailed(f"it crashed with exit code {code} {_progress(server)}")
        if code < 0 and arena.rounds_left:
            how = f"signal {-code} ({signal.strsignal(-code)})"
            raise ProgramFailed(f"it crashed or was killed, by {how}, {_progress(server)}")
        if not server.has_been_reached:
            raise ProgramFailed(f"it ended, and {self._never_made()}")
        if arena.played < _LEAST_OF_THE_BUDGET * arena.budget:
            raise ProgramFailed(
                f"it stopped {_progress(server)}, too few to be judged; give it {{rounds}} as "
                "its number of steps, or lower --rounds"
            )

    def _why_out_of_time(self, server: Server, seconds: float, silent: float) -> str:
        late = f"it timed out after {self.seconds or _SECONDS_OF_SILENCE:g} s"
        if not server.has_been_reached:
            return f"{late}: it hangs, or {self._never_made()}"
        if silent > min(seconds / 4, 60):
            return f"{late}: it seems to hang, with no step for {silent:.0f} s {_progress(server)}"
        return f"{late}, still playing {_progress(server)}; raise --timeout"

    def _never_made(self) -> str:
        hint = "the command must name one, as {env}, {multi_env} or {pettingzoo}"
        if self.program.environments:
            hint = "does it use the name that it is given?"
        return f"never made our environment; {hint}"

    def _failure(self, cause: str, words: list[str], output: Path) -> ProgramFailed:
        with output.open("rb") as file:
            file.seek(max(0, output.stat().st_size - _BYTES_SHOWN))
            lines = file.read().decode(errors="replace").splitlines()[-_LINES_SHOWN:]
        errors = [f" [{line[:300]}]" for line in lines if _ERROR_LINE.search(line)]
        hints = [f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, "".join(lines))]
        failure = ProgramFailed("".join([cause, *errors[-1:], *hints]))
        kept = [f"(All of its output is in {output}.)"] if self.output else []
        shown = [*lines, *kept] if lines else ["(It printed nothing.)"]
        failure.output = "\n".join([f"$ {shlex.join(words)}", *shown])
        return failure


def _progress(server: Server) -> str:
    if not server.has_been_reached:
        return "before it made our environment"
    return f"after {server.arena.played:,} of its {server.arena.budget:,} rounds"
