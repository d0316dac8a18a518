"""The same jobs on a Ray cluster. Code, jobs and results travel through Ray, so the machines need
no shared files."""

import logging
import os
import re
import socket
import sys
import uuid
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.validation import require_extra
from gathershare.experiments.messages import say
from gathershare.experiments.plan import Result
from gathershare.experiments.running.jobs import Job
from gathershare.experiments.running.local_cores import Executor
from gathershare.experiments.running.meetings import MeetingWorker
from gathershare.experiments.running.worker import TimedOut, Worker, WorkerDied
from gathershare.experiments.storing.run_folder import library_versions
from gathershare.experiments.user_code.imports import is_installed, sent_as

_CONNECT_SECONDS = 12
_MOST_CODE_BYTES = 100_000_000
_MAY_DIFFER = ("python", "matplotlib")  # Ray checks Python itself, and nodes draw nothing.
_DEFAULT_VARIABLES = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    # Under `uv run`, Ray would upload the whole project and install it again on every node.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}


class Code(NamedTuple):
    """The user's Python files by their paths on a node, and an id that no other experiment has."""

    id: str
    files: dict[str, bytes]


class RayCluster(Executor):
    """A running cluster, which has answered. The Python files under `sources` are sent along.

    A program that has joined a cluster already uses that one, and stays in it afterwards.
    """

    def __init__(self, address: str, workers: int | None, sources: Sequence[Path] = ()) -> None:
        for name, value in _DEFAULT_VARIABLES.items():
            os.environ.setdefault(name, value)
        require_extra("ray", "ray", "--ray")
        self.address = address
        self.workers = workers
        self._code = Code(uuid.uuid4().hex, _files_to_send(sources))
        self._was_joined = "ray" in sys.modules and sys.modules["ray"].is_initialized()
        if not self._was_joined:
            _require_reachable(address)

    def __enter__(self) -> Self:
        import ray

        if not self._was_joined:
            _join(self.address)
        elif self.address not in ("auto", joined := ray.get_runtime_context().gcs_address):
            say(f"This program has joined the Ray cluster at {joined}, so the runs go there.")
        if not _cores():
            say(f"The Ray cluster at {self.address} has no CPUs yet; the runs will wait for some.")
        self._sent_code = ray.put(self._code)
        self._running: list[Any] = []
        return self

    def __exit__(self, *_: object) -> None:
        import ray

        if self._was_joined:
            for task in self._running:
                ray.cancel(task)
        else:
            ray.shutdown()

    def run(self, jobs: Iterable[Job]) -> Generator[list[Result], None, None]:
        """Ray sends the jobs of a node that is lost to another node."""
        import ray

        do: Any = ray.remote(num_cpus=1, max_retries=10)(_do)
        waiting = iter(jobs)
        try:
            while True:
                room = self.workers or 2 * max(1, _cores())
                for job in islice(waiting, max(0, room - len(self._running))):
                    self._running.append(do.remote(job, library_versions(), self._sent_code))
                if not self._running:
                    return
                done, self._running = ray.wait(self._running)
                results = ray.get(done[0])
                _require_no_missing_module(results)
                yield results
        except ray.exceptions.RayError as error:
            cause = getattr(error, "cause", error)
            raise OSError(f"the Ray cluster at {self.address} failed: {cause}") from error


def _require_reachable(address: str) -> None:
    if address != "auto":
        _require_open_port(address)
    # Ray retries a silent address for minutes, so try it first where that can be cut off.
    with closing(Worker()) as worker:
        try:
            worker.call(partial(_try_joining, address), _CONNECT_SECONDS)
        except (TimedOut, WorkerDied):
            raise ConnectionError(f"no Ray cluster answered at {address}") from None


def _require_open_port(address: str) -> None:
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not host or not port:
        raise BadInput(f"--ray takes HOST:PORT, ray://HOST:PORT or auto, not {address!r}")
    try:
        socket.create_connection((host, port), timeout=4).close()
    except OSError as error:
        raise ConnectionError(f"cannot reach a Ray cluster at {address}: {error}") from None


def _try_joining(address: str) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Ray logs every attempt.
    os.dup2(1, 2)
    import ray

    try:
        _join(address)
    except Exception as error:
        raise ConnectionError(f"cannot join the Ray cluster at {address}: {error}") from None
    finally:
        ray.shutdown()


def _join(address: str) -> None:
    import ray

    ray.init(address, logging_level=logging.ERROR, log_to_driver=False)


def _cores() -> int:
    import ray

    return int(ray.cluster_resources().get("CPU", 0))


def _files_to_send(sources: Iterable[Path]) -> dict[str, bytes]:
    files = {}
    size = 0
    for source in sources:
        files[f"{sent_as(source)}/.sent"] = b""  # A node needs the folder even if it is empty.
        for file in _code_in(source):
            text = file.read_bytes()
            files[Path(sent_as(source), file.relative_to(source)).as_posix()] = text
            size += len(text)
            if size > _MOST_CODE_BYTES:
                raise BadInput(
                    f"{source} holds too much Python code to send to a cluster; move your learner "
                    "into a folder of its own, and run the command there"
                )
    return files


def _code_in(folder: Path) -> Iterator[Path]:
    """The Python files under a folder, but no installed libraries: each node has its own."""
    for place, subfolders, names in os.walk(folder):
        is_environment = "pyvenv.cfg" in names or "conda-meta" in subfolders
        if is_installed(place) or (is_environment and place != str(folder)):
            subfolders.clear()
            continue
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        files = (Path(place, name) for name in names if name.endswith(".py"))
        yield from filter(Path.is_file, files)


def _require_no_missing_module(results: Iterable[Result]) -> None:
    """A module that this machine has and a node lacks is not the learner's failure."""
    for result in results:
        missing = re.search(r"No module named '(\w+)'", result.record["failure"] or "")
        if missing and find_spec(missing[1]):
            raise OSError(f"a node of the Ray cluster lacks {missing[1]}; install it there.")


class _Node:
    """What one of Ray's processes keeps between the jobs of an experiment."""

    current: "_Node | None" = None

    def __init__(self, code: Code) -> None:
        self.code_id = code.id
        self._folder = TemporaryDirectory(prefix="gathershare-")
        for name, text in code.files.items():
            file = Path(self._folder.name, name)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(text)
        self.worker = MeetingWorker(Path(self._folder.name))

    def close(self) -> None:
        self.worker.close()
        self._folder.cleanup()


def _do(job: Job, versions: Mapping[str, str], code: Code) -> list[Result]:
    """Ray calls this on a node."""
    _require_same_libraries(versions)
    if _Node.current is None or _Node.current.code_id != code.id:
        if _Node.current:
            _Node.current.close()
        _Node.current = _Node(code)
    return _Node.current.worker.do(job)


def _require_same_libraries(wanted: Mapping[str, str]) -> None:
    found = library_versions()
    node = socket.gethostname()
    for name in sorted(wanted.keys() - _MAY_DIFFER):
        if name not in found:
            raise OSError(f"{node} lacks {name}; install version {wanted[name]} there.")
        if found[name] != wanted[name]:
            raise OSError(
                f"{node} has {name} {found[name]}, not {wanted[name]}, so its results could differ."
            )
