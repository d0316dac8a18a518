"""A process that does one job at a time, and is replaced if it dies or runs out of time.

Each worker has a pair of pipes to itself, and only a background thread ever waits on them. So
nothing that the process does, or that is done to it, can block the caller. The pools of loky and
Pebble are no substitute: once a worker is killed in the middle of an answer, they give no more.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TypeVar

import cloudpickle

from gathershare.agents.supervisor import Supervised, python
from gathershare.experiments.plan import Result
from gathershare.experiments.running import notebook, worker_loop
from gathershare.experiments.running.jobs import Job
from gathershare.experiments.running.worker_loop import Activity, Answer, Message, Waited

T = TypeVar("T")
IMPORT_SECONDS = 120
"""A call with a timeout may spend this long on imports besides, or its timeout if that is more."""
_STARTS = 10
_TICK_SECONDS = 0.05
_VARIABLES = {
    # There is a worker for each core already.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # NumPy on macOS.
    "PYTHONHASHSEED": "0",  # So that sets of names keep one order.
}
_DEFAULT_VARIABLES = {
    "PJRT_NPROC": "1",  # JAX would start threads for every core.
    # Without these, the first worker that uses JAX or TensorFlow reserves most of a GPU's memory.
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    "TF_FORCE_GPU_ALLOW_GROWTH": "true",
}


class WorkerDied(OSError):
    """The process ended before it had answered."""


class TimedOut(Exception):
    """A call took too long. It has a message only if its imports did."""


class Worker:
    """One process, started when it is first needed, with `folder` as its working directory."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._process: _Process | None = None
        self._lock = threading.Lock()
        self._is_closed = False
        self._user_code = ""

    def do(self, job: Job) -> list[Result]:
        """A job's results. It is tried again if the process dies, which may not be its fault."""
        self.dedicate_to(job.user_code)
        for _ in range(2):
            try:
                return self._run(job)
            except TimedOut as error:
                return job.failed(str(error) or f"timed out after {job.seconds:g} s")
            except WorkerDied:
                continue
        reason = "its process died twice (a crash, or out of memory)"
        if not job.user_code:
            raise OSError(f"run {job.runs[0].number} could not be finished: {reason}.")
        return job.failed(reason)

    def dedicate_to(self, user_code: str) -> None:
        """Replace a process that has served another learner, whose global settings it still has.

        `user_code` is as in a `Job`: empty for our own code.
        """
        if user_code != self._user_code:
            self.stop()
            self._user_code = user_code

    def _run(self, job: Job) -> list[Result]:
        run = partial(job.run, in_worker=True)
        if not job.user_code:
            return self.call(run, job.timeout)
        watched = partial(worker_loop.watching_for_leftovers, run)
        results, has_leftovers = self.call(watched, job.timeout)
        if has_leftovers:
            self.stop()  # The only way to end a thread is to end its process.
        return results

    def call(self, function: Callable[[], T], timeout: float | None = None) -> T:
        """What the function gives in the process. Raises `TimedOut` or `WorkerDied`."""
        request = cloudpickle.dumps(function)
        answer = self._ask(request, timeout)
        value = pickle.loads(answer.pickled)
        if answer.traceback:
            raise value from RuntimeError(f"in a worker process:\n{answer.traceback}")
        result: T = value
        return result

    def _ask(self, request: bytes, timeout: float | None) -> Answer:
        """A process that dies before it has begun on the request is simply replaced."""
        for _ in range(_STARTS):
            process = self._started()
            try:
                return process.ask(request, timeout)
            except BaseException as error:
                self.stop()
                if process.has_begun or not isinstance(error, WorkerDied):
                    raise
        raise OSError(f"a worker process died {_STARTS} times in a row as it started.")

    def _started(self) -> "_Process":
        with self._lock:
            if self._is_closed:
                raise CancelledError
            self._process = self._process or _Process(self._folder, self._variables())
            return self._process

    def _variables(self) -> dict[str, str]:
        """The process's environment. Only users' own learners may open a GPU."""
        devices = {} if self._user_code else {"JAX_PLATFORMS": "cpu"}
        return _DEFAULT_VARIABLES | os.environ | _VARIABLES | devices

    def stop(self) -> None:
        """End the process and all that it has started. The next call starts another."""
        with self._lock:
            if self._process:
                self._process.end()
                self._process = None

    def close(self) -> None:
        """Stop for good. Another thread may call this, to cut a call short."""
        self._is_closed = True
        self.stop()


class _Process:
    """A running worker process under its supervisor, and the thread that talks to it."""

    def __init__(self, folder: Path | None, variables: dict[str, str]) -> None:
        self._supervisor = Supervised(
            python(f"from {worker_loop.__name__} import serve; serve()"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
            env=variables,
        )
        self._requests: SimpleQueue[bytes | None] = SimpleQueue()
        self._messages: SimpleQueue[Message] = SimpleQueue()
        self.has_begun = False
        threading.Thread(target=self._relay, daemon=True).start()

    def ask(self, request: bytes, timeout: float | None) -> Answer:
        """Send a request and wait for the answer, keeping count of the time in each activity."""
        self.has_begun = False
        self._requests.put(request)
        activity = Activity.STARTING
        seconds = dict.fromkeys(Activity, 0.0)
        while True:
            start = time.monotonic()
            message = self._next_message(activity)
            if isinstance(message, Answer):
                return message
            if message is Activity.DEAD:
                raise WorkerDied("a worker process died (a crash, or out of memory).")
            # A much longer wait means that the command itself was suspended, as by Ctrl-Z.
            seconds[activity] += min(time.monotonic() - start, 2 * _TICK_SECONDS)
            if isinstance(message, Activity):
                activity = message
            elif isinstance(message, Waited):
                seconds[Activity.RUNNING] -= message.seconds
            else:
                notebook.show(message)
            if timeout is not None:
                _require_in_time(seconds, timeout)
            self.has_begun = activity is not Activity.STARTING

    def _next_message(self, activity: Activity) -> Message:
        """The next message or, if none comes within a tick, the activity that the process is in."""
        try:
            return self._messages.get(timeout=_TICK_SECONDS)
        except Empty:
            # The pipe alone cannot tell, since a learner's forked processes may hold it open.
            return activity if self._supervisor.poll() is None else Activity.DEAD

    def _relay(self) -> None:
        """Move requests from their queue into one pipe, and messages from the other into theirs."""
        into, out_of = self._supervisor.stdin, self._supervisor.stdout
        assert into is not None
        assert out_of is not None
        with suppress(Exception), into, out_of:  # Half a pickle can raise anything.
            for line in out_of:
                if line.endswith(worker_loop.READY):
                    break
            # A learner's module may read its own flags from sys.argv.
            pickle.dump((sys.argv, notebook.in_ipython()), into)
            while request := self._requests.get():
                pickle.dump(request, into)
                into.flush()
                message = None
                while not isinstance(message, Answer):
                    message = pickle.load(out_of)
                    self._messages.put(message)
        self._messages.put(Activity.DEAD)

    def end(self) -> None:
        """End the worker, whatever it has started, and the supervisor."""
        self._supervisor.end()
        self._requests.put(None)


def _require_in_time(seconds: dict[Activity, float], timeout: float) -> None:
    for_imports = max(timeout, IMPORT_SECONDS)
    if seconds[Activity.STARTING] > for_imports:
        raise OSError(f"a worker process did not start within {for_imports:g} s.")
    if seconds[Activity.IMPORTING] > for_imports:
        raise TimedOut(f"its imports took more than {for_imports:g} s")
    if seconds[Activity.RUNNING] > timeout:
        raise TimedOut
