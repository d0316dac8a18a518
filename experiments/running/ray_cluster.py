"""The same jobs on a Ray cluster. Jobs and runs travel through Ray, so no files are shared."""

import logging
import os
import shutil
import socket
import tempfile
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from functools import cache, partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from gathershare.envs.core.checks import require_extra
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.planning.user_code import sent_as
from gathershare.experiments.reporting import terminal
from gathershare.experiments.running.jobs import Job
from gathershare.experiments.running.local_cores import Executor
from gathershare.experiments.running.worker import Worker
from gathershare.experiments.storing.database import Result
from gathershare.experiments.storing.run_folder import library_versions

_CONNECT_SECONDS = 12
_MAY_DIFFER = ("python", "matplotlib")  # Ray checks Python itself, and nodes draw nothing.


class RayCluster(Executor):
    """A running cluster, which has answered. `sources` are folders, each with the name of a package
    that may lie in it, and their code is sent along."""

    def __init__(
        self, address: str, workers: int | None, sources: Sequence[tuple[Path, str]] = ()
    ) -> None:
        require_extra("ray", "ray", "--ray")
        self.address, self.workers, self.sources = address, workers, sources
        if address != "auto":
            _knock(address)
        # Ray retries a silent address for minutes, so try it first where that can be cut off.
        with closing(Worker()) as worker:
            worker.call(_import_ray)  # Which can be slow, and is not the cluster's fault.
            try:
                cores = worker.call(partial(_cores, address), _CONNECT_SECONDS)
            except (TimeoutError, BrokenExecutor):
                raise ConnectionError(f"no Ray cluster answered at {address}") from None
        if not cores:
            terminal.console(stderr=True).print(
                f"The Ray cluster at {address} has no CPUs yet; the runs will wait for some."
            )

    def run(self, jobs: Iterable[Job]) -> Generator[list[Result], None, None]:
        """Each job's runs as it finishes. Ray sends a lost node's jobs to another node."""
        import ray

        with tempfile.TemporaryDirectory() as staged:
            for source, package in self.sources:
                for file in _code_in(source, package):
                    copy = Path(staged, sent_as(source), file.relative_to(source))
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(file, copy)
            _connect(self.address, {"working_dir": staged} if self.sources else None)
        remote: Any = ray.remote(num_cpus=1, max_retries=10)(_do)
        waiting = iter(jobs)
        versions = library_versions()
        running: list[Any] = []
        try:
            while True:
                room = self.workers or 2 * max(1, int(ray.cluster_resources().get("CPU", 1)))
                more = islice(waiting, max(0, room - len(running)))
                running += [remote.remote(job, versions) for job in more]
                if not running:
                    return
                done, running = ray.wait(running)
                yield ray.get(done[0])
        except ray.exceptions.RayError as error:
            cause = getattr(error, "cause", error)
            raise OSError(f"the Ray cluster at {self.address} failed: {cause}") from error
        finally:
            ray.shutdown()


def _knock(address: str) -> None:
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


def _connect(address: str, runtime_env: dict[str, str] | None = None) -> None:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    os.environ.setdefault("RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO", "0")
    import ray

    ray.init(address, runtime_env=runtime_env, logging_level=logging.ERROR, log_to_driver=False)


def _code_in(folder: Path, package: str) -> list[Path]:
    """The Python files in a folder and in its packages. The named one needs no `__init__.py`."""
    packages = [init.parent for init in folder.glob("*/__init__.py")]
    packages += [folder / package] if package else []
    inside = [file for own in packages for file in own.rglob("*.py")]
    return sorted({*folder.glob("*.py"), *inside})


def _import_ray() -> None:
    import_module("ray")


def _cores(address: str) -> float:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(1, 2)
    import ray

    try:
        _connect(address)
        return float(ray.cluster_resources().get("CPU", 0))
    except Exception as error:
        raise ConnectionError(f"cannot join the Ray cluster at {address}: {error}") from None
    finally:
        ray.shutdown()


@cache
def _worker() -> Worker:
    return Worker()


def _do(job: Job, wanted: dict[str, str]) -> list[Result]:
    found = library_versions()
    for name in sorted(found.keys() & wanted.keys()):
        if found[name] != wanted[name] and name not in _MAY_DIFFER:
            raise OSError(
                f"{socket.gethostname()} has {name} {found[name]}, not {wanted[name]}, "
                "so its results could differ."
            )
    return _worker().do(job)
