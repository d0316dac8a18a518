"""Real processes, really interrupted. Every cluster here is started by the test, on loopback."""

import os
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from conftest import COMMAND, ROOT, in_process, rows

from gathershare.experiments.running import ray_cluster
from gathershare.experiments.storing.database import Database
from gathershare.experiments.storing.run_folder import library_versions

pytestmark = pytest.mark.slow

LEARNER = """
import random, time
from helper import PAUSE

def train(make_env, rounds, seed):
    time.sleep(PAUSE)
    share = random.Random(seed + rounds).random()
    return lambda seen: [share, 1 - share]
"""
WORDS = {
    "train": "train --discount 0.3:0.9:80 --seeds 2 --algo wolf --rounds 2e6 --checkpoints 50",
    "benchmark": "benchmark theirs:train q --groups patience,response --seeds 6",
}


def with_learner(folder):
    (folder / "theirs.py").write_text(LEARNER)
    (folder / "helper.py").write_text("PAUSE = 0.1")
    return folder


@pytest.fixture(scope="module", params=WORDS)
def job(request, tmp_path_factory):
    """A command, and the `results.csv` of its unbroken run."""
    folder = with_learner(tmp_path_factory.mktemp("unbroken"))
    assert in_process(f"{WORDS[request.param]} --out run", folder).returncode == 0
    return f"{WORDS[request.param]} --out run", (folder / "run/results.csv").read_bytes()


def wait_until(condition, seconds=120):
    for _ in range(seconds * 20):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


def finished_runs(folder):
    with suppress(OSError, ValueError):
        return len(Database(folder / "run").numbers())
    return 0


def start(words, folder):
    """A command that has finished some of its runs, but not all."""
    process = psutil.Popen(
        COMMAND + words.split(),
        cwd=with_learner(folder),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: finished_runs(folder) >= 8 or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()
    return process


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            found += [process] * (process.status() != psutil.STATUS_ZOMBIE)
    return found


def assert_carries_on(job, folder):
    assert not (folder / "run/results.csv").exists()
    assert "unfinished" in in_process("report run", folder).stdout
    done = in_process(job[0], folder)
    assert "Carrying on" in done.stderr
    assert (folder / "run/results.csv").read_bytes() == job[1]


def test_ctrl_c(job, tmp_path):
    process = start(job[0], tmp_path)
    children = process.children(recursive=True)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert "--out run carries on" in errors
    assert "Traceback" not in errors
    wait_until(lambda: not alive(children), 10)
    assert_carries_on(job, tmp_path)


def test_kill_9(job, tmp_path):
    process = start(job[0], tmp_path)
    children = process.children(recursive=True)
    process.kill()
    process.communicate(timeout=30)
    wait_until(lambda: not alive(children), 10)
    assert_carries_on(job, tmp_path)


def test_a_dead_worker_and_a_second_writer(job, tmp_path):
    process = start(job[0], tmp_path)
    workers = [child for child in process.children() if "popen_loky" in " ".join(child.cmdline())]
    workers[0].kill()
    process.suspend()  # So that it cannot finish before the second writer has tried.
    refusal = in_process(job[0], tmp_path).stderr
    process.resume()
    assert "another process is writing" in refusal
    process.communicate(timeout=200)
    assert process.returncode == 0
    assert (tmp_path / "run/results.csv").read_bytes() == job[1]


def test_a_full_disk(job, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    done = in_process(job[0], with_learner(tmp_path), preexec_fn=limit)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "carries on" in done.stderr
    assert_carries_on(job, tmp_path)


@pytest.fixture
def cluster(request, monkeypatch, tmp_path_factory):
    for name in ("RAY_USAGE_STATS_ENABLED", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"):
        monkeypatch.setenv(name, "0")  # The second makes Ray take 127.0.0.1 as its address.
    monkeypatch.setenv("RAY_health_check_period_ms", "500")
    monkeypatch.chdir(tmp_path_factory.mktemp("nodes"))  # The nodes cannot see the learner's files.
    # Even with usage statistics off, a head node tells Ray's server that they are off, unless the
    # URL is unusable, and asks the clouds' metadata addresses where it runs, without this file.
    monkeypatch.setenv("RAY_USAGE_STATS_REPORT_URL", "none")
    home = tmp_path_factory.mktemp("home")
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    monkeypatch.setenv("HOME", str(home))
    from ray.cluster_utils import Cluster

    node = {"num_cpus": 1, "node_ip_address": "127.0.0.1", "object_store_memory": 100_000_000}
    node |= getattr(request, "param", {})
    nodes = Cluster(initialize_head=True, head_node_args=node | {"include_dashboard": False})
    try:
        yield nodes, nodes.add_node(**node)
    finally:
        nodes.shutdown()


@pytest.mark.ray
def test_ray_with_a_node_killed_in_mid_run(job, tmp_path, cluster):
    nodes, second = cluster
    assert nodes.address.startswith("127.0.0.1:")
    process = start(f"{job[0]} --ray {nodes.address}", tmp_path)
    raylet = psutil.Process(second.all_processes["raylet"][0].process.pid)

    def working():
        return any("popen_loky" in " ".join(p.cmdline()) for p in alive(raylet.children(True)))

    wait_until(working)
    assert not (tmp_path / "run/results.csv").exists()
    nodes.remove_node(second, allow_graceful=False)
    errors = process.communicate(timeout=250)[1]
    assert process.returncode == 0, errors
    assert (tmp_path / "run/results.csv").read_bytes() == job[1]


@pytest.mark.ray
@pytest.mark.parametrize("cluster", [{"num_cpus": 0}], indirect=True)
def test_a_cluster_without_cpus_is_waited_for_and_namesakes_stay_apart(tmp_path, cluster):
    for folder, action in (("old", 1), ("new", 0)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "mine.py").write_text(f"def train(*_): return lambda seen: {action}")
    words = (
        f"train --algo old/mine.py:train new/mine.py:train --seeds 1 --out run --ray "
        f"{cluster[0].address}"
    )
    process = psutil.Popen(COMMAND + words.split(), cwd=tmp_path, stderr=subprocess.PIPE, text=True)
    assert "no CPUs yet" in process.stderr.readline()
    cluster[0].add_node(num_cpus=1, node_ip_address="127.0.0.1", object_store_memory=100_000_000)
    errors = process.communicate(timeout=250)[1]
    assert process.returncode == 0, errors
    assert [row["generosity_0"] for row in rows(tmp_path / "run/results.csv")] == ["0", "1"]


@pytest.mark.parametrize("library", ["gymnasium", "pettingzoo", "numba"])
def test_a_node_with_other_versions_is_refused(library):
    with pytest.raises(OSError, match=f"has {library} .*, not 0.0"):
        ray_cluster._do(None, library_versions() | {library: "0.0"})


@pytest.mark.parametrize("listening", [False, True])
@pytest.mark.ray
def test_an_unreachable_cluster_is_an_error(tmp_path, listening):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listening:
            ours.listen()
        variables = os.environ | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        done = in_process(f"train --ray 127.0.0.1:{ours.getsockname()[1]}", tmp_path, env=variables)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
    assert "Ray cluster" in done.stderr
    assert not (tmp_path / "runs").exists()


def test_the_script_is_the_command(tmp_path):
    script = ROOT / "experiments" / "train.py"
    subprocess.run([sys.executable, script, "--out", "run"], cwd=tmp_path, check=True)
    assert finished_runs(tmp_path) == 4
