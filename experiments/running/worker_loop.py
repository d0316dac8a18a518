"""What runs inside a worker process: read a function, call it, and write back what it gave.

Requests come in on standard input and messages go out on standard output, each as one pickle.
"""

import builtins
import gc
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from enum import Enum, auto
from importlib.machinery import ExtensionFileLoader, SourceFileLoader
from typing import Any, BinaryIO, NamedTuple, TypeVar

import psutil

from gathershare.agents.supervisor import descendants
from gathershare.experiments.running import notebook
from gathershare.experiments.user_code.failures import in_words, traceback_of

T = TypeVar("T")
READY = b"the worker is ready\n"
"""Messages begin after this line. Python or a library may have printed something before it."""


class Activity(Enum):
    """What a worker is doing. Only the time that it is `RUNNING` counts against a timeout."""

    STARTING = auto()
    IMPORTING = auto()
    RUNNING = auto()
    DEAD = auto()


class Answer(NamedTuple):
    """The last message of a call: the pickle of what the function returned, or of what it raised.

    Only a function that raised has a `traceback`.
    """

    pickled: bytes
    traceback: str = ""


class Waited(NamedTuple):
    """Seconds of waiting for the other side of a meeting, which do not count against a timeout."""

    seconds: float


Message = Activity | Waited | Answer | notebook.Output

_listeners: list[Callable[[Message], bool]] = []
"""In a worker, this holds the function that sends a message."""


def report_wait(seconds: float) -> None:
    """In a worker: take these seconds off the time of the present call."""
    for send in _listeners:
        send(Waited(seconds))


def serve() -> None:
    """Answer requests until there are no more."""
    requests, messages = _take_over_standard_streams()
    gc.set_threshold(10_000)  # Importing large libraries would set off a collection every moment.
    pid = os.getpid()

    def send(message: Message) -> bool:
        if os.getpid() != pid:  # A process that a learner forked must not speak for us.
            return False
        messages.write(pickle.dumps(message))  # In one piece, as any thread may print.
        messages.flush()
        return True

    _listeners.append(send)
    _report_imports(send)
    with suppress(EOFError, BrokenPipeError):
        messages.write(READY)
        messages.flush()
        sys.argv[:], is_for_notebook = pickle.load(requests)
        with notebook.forwarding(send) if is_for_notebook else nullcontext():
            vars(builtins).setdefault("display", print)  # A function from a cell may call it.
            while os.getpid() == pid:
                request = pickle.load(requests)
                send(Activity.RUNNING)
                send(_answer(request))
    os._exit(0)  # A normal exit would wait for any thread that a learner has left.


def _take_over_standard_streams() -> tuple[BinaryIO, BinaryIO]:
    """Keep the two pipes for ourselves. A learner reads nothing, and prints to standard error."""
    requests = os.fdopen(os.dup(0), "rb")
    messages = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    stdout: Any = sys.stdout
    stdout.reconfigure(line_buffering=True)
    return requests, messages


def _report_imports(send: Callable[[Activity], bool]) -> None:
    """From now on, say when the main thread starts to load a module, and when it has finished."""
    is_importing = False

    def reporting(load: Callable[..., T]) -> Callable[..., T]:
        def load_and_report(*arguments: Any) -> T:
            nonlocal is_importing
            if is_importing or threading.current_thread() is not threading.main_thread():
                return load(*arguments)
            is_importing = True
            send(Activity.IMPORTING)
            try:
                return load(*arguments)
            finally:
                is_importing = False
                send(Activity.RUNNING)

        return load_and_report

    for loader in (SourceFileLoader, ExtensionFileLoader):
        for method in ("create_module", "exec_module"):
            setattr(loader, method, reporting(getattr(loader, method)))


def _answer(request: bytes) -> Answer:
    try:
        return Answer(pickle.dumps(pickle.loads(request)()))
    except BaseException as error:
        return Answer(_pickled_error(error), traceback_of(error))
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(Exception):  # A learner may have closed it.
                stream.flush()


def _pickled_error(error: BaseException) -> bytes:
    try:
        pickled = pickle.dumps(error)
        pickle.loads(pickled)
    except Exception:
        return pickle.dumps(RuntimeError(in_words(error)))
    return pickled


def watching_for_leftovers(function: Callable[[], T]) -> tuple[T, bool]:
    """The function's result, and whether it has left a thread or a process running."""
    before = _threads_and_processes()
    result = function()
    try:
        return result, bool(_threads_and_processes() - before)
    except Exception:  # It may have left so many files open that we cannot look.
        return result, True


def _threads_and_processes() -> set[object]:
    # tqdm keeps one harmless thread for all its progress bars, which is not worth a new process.
    threads = {t for t in threading.enumerate() if not type(t).__module__.startswith("tqdm.")}
    supervisor = psutil.Process(os.getppid())
    return {*threads, *descendants(supervisor)}
