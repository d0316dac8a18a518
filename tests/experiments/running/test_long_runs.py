"""Real processes, really interrupted. Every cluster here is started by the test, on loopback."""

import os
import random
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from conftest import COMMAND, ROOT, in_process, rows

from gathershare.agents.supervisor import descendants, is_alive
from gathershare.experiments import train
from gathershare.experiments.running import ray_cluster, worker
from gathershare.experiments.storing.database import Database
from gathershare.experiments.storing.run_folder import library_versions

pytestmark = pytest.mark.slow

LEARNER = """
import os, random, time
from helper import HOLD, PAUSE

def train(make_env, rounds, seed):
    time.sleep(PAUSE)
    while seed % 4 == 0 and os.path.exists(HOLD):  # The command cannot end before the test lets it.
        time.sleep(0.02)
    share = random.Random(seed + rounds).random()
    return lambda seen: [share, 1 - share]
"""
WORDS = {
    "train": "train --discount 0.3:0.9:16 --seeds 2 --algo wolf,theirs:train --rounds 2e6",
    "benchmark": "benchmark theirs:train q --groups patience,response --seeds 4",
}


def with_learner(folder, pause=0):
    (folder / "theirs.py").write_text(LEARNER)
    (folder / "helper.py").write_text(f"HOLD, PAUSE = {str(folder / 'hold')!r}, {pause}")
    return folder


@pytest.fixture(scope="module", params=WORDS)
def job(request, tmp_path_factory):
    """A command, and the `results.csv` of its unbroken run."""
    folder = with_learner(tmp_path_factory.mktemp("unbroken"))
    assert in_process(f"{WORDS[request.param]} --out run", folder).returncode == 0
    return f"{WORDS[request.param]} --out run", (folder / "run/results.csv").read_bytes()


def wait_until(condition):
    """The limit is there only to end a test that has failed."""
    for _ in range(10_000):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


def finished_runs(folder):
    with suppress(OSError, ValueError):
        return len(Database(folder / "run").numbers())
    return 0


def launch(words, folder):
    return psutil.Popen(
        COMMAND + words.split(),
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def start(words, folder):
    """A command that has finished some of its runs, and waits until the file `hold` is deleted."""
    (folder / "hold").touch()
    process = launch(words, with_learner(folder))
    wait_until(lambda: finished_runs(folder) >= 8 or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()
    return process


def alive(processes):
    return list(filter(is_alive, processes))


def workers_below(process):
    """The worker processes and their supervisors."""
    found = []
    for child in descendants(process):
        with suppress(psutil.Error):
            found += [child] * ("running.worker_loop" in " ".join(child.cmdline()))
    return found


def assert_carries_on(job, folder):
    (folder / "hold").unlink(missing_ok=True)
    assert not (folder / "run/results.csv").exists()
    assert "unfinished" in in_process("report run", folder).stdout
    done = in_process(job[0], folder)
    assert "Carrying on" in done.stderr
    assert (folder / "run/results.csv").read_bytes() == job[1]


def test_ctrl_c(job, tmp_path):
    process = start(job[0], tmp_path)
    children = process.children(recursive=True)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate()[1]
    assert process.returncode == 130
    assert "--out run carries on" in errors
    assert "Traceback" not in errors
    wait_until(lambda: not alive(children))
    assert_carries_on(job, tmp_path)


def test_kill_9(job, tmp_path):
    process = start(job[0], tmp_path)
    children = process.children(recursive=True)
    process.kill()
    process.communicate()
    wait_until(lambda: not alive(children))
    assert_carries_on(job, tmp_path)


def test_a_dead_worker_and_a_second_writer(job, tmp_path):
    process = start(job[0], tmp_path)
    workers_below(process)[0].kill()
    assert "another process is writing" in in_process(job[0], tmp_path).stderr
    assert "unfinished" in in_process("report run", tmp_path).stdout
    (tmp_path / "hold").unlink()
    process.communicate()
    assert process.returncode == 0
    assert (tmp_path / "run/results.csv").read_bytes() == job[1]
    assert "Unfinished" not in (tmp_path / "run/report.html").read_text()


STUCK = """
import itertools, os, signal, subprocess

def train(make_env, rounds, seed):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    subprocess.run("sleep 600 & touch stuck", shell=True, start_new_session=True)
    sum(itertools.repeat(1))  # Compiled code, in which no other thread gets a turn.
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stuck_learner_and_its_helper_end_with_the_command(tmp_path, number):
    (tmp_path / "theirs.py").write_text(STUCK)
    process = launch("train --algo theirs:train --workers 1 --out run", tmp_path)
    wait_until((tmp_path / "stuck").exists)
    wait_until(lambda: "sleep" in [child.name() for child in process.children()[0].children()])
    children = descendants(process)
    os.killpg(process.pid, number)
    process.communicate()
    wait_until(lambda: not alive(children))


def test_workers_killed_at_any_moment_give_the_rows_of_an_unbroken_run(
    tmp_path, monkeypatch, no_figures
):
    """Each job loses its worker as that reads, computes or answers, and then four more that are
    starting. Sometimes the supervisor is killed instead."""
    monkeypatch.chdir(tmp_path)
    with_learner(tmp_path, pause=0.005)
    flags = {"algo": "theirs:train", "seeds": 20, "rounds": 100}
    unbroken = train(**flags, workers=0, out="unbroken").rows
    draws = random.Random(0)
    ask = worker._Process.ask
    tries = Counter()
    kills = []

    def kill(supervisor, spares_worker):
        with suppress(psutil.NoSuchProcess):
            workers = [] if spares_worker else supervisor.children()
            (workers or [supervisor])[0].kill()
            kills.append(supervisor)

    def ask_and_kill(process, request, timeout):
        tries[request] += 1
        if tries[request] > 5:
            return ask(process, request, timeout)
        seconds = draws.uniform(0, 0.02 if process.has_begun else 0.06)
        supervisor = psutil.Process(process._supervisor.pid)
        killer = threading.Timer(seconds, kill, [supervisor, draws.random() < 0.3])
        killer.start()
        if tries[request] > 1:
            killer.join()  # A late kill would be the job's second, and fail it.
        try:
            return ask(process, request, timeout)
        finally:
            killer.join()

    monkeypatch.setattr(worker._Process, "ask", ask_and_kill)
    assert train(**flags, workers=1, out="broken").rows == unbroken
    assert len(kills) >= 20


def test_a_full_disk(job, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (45_000, 45_000))

    done = in_process(job[0], with_learner(tmp_path), preexec_fn=limit)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "carries on" in done.stderr
    assert_carries_on(job, tmp_path)


@pytest.fixture
def cluster(request, monkeypatch, tmp_path_factory):
    pytest.importorskip("ray")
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
    wait_until(lambda: workers_below(raylet))
    workers = workers_below(raylet)
    assert not (tmp_path / "run/results.csv").exists()
    nodes.remove_node(second, allow_graceful=False)
    (tmp_path / "hold").unlink()
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert (tmp_path / "run/results.csv").read_bytes() == job[1]
    wait_until(lambda: not alive(workers))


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
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert [row["generosity_0"] for row in rows(tmp_path / "run/results.csv")] == ["0", "1"]


@pytest.mark.parametrize("library", ["gymnasium", "pettingzoo", "numba"])
def test_a_node_with_other_versions_is_refused(library):
    with pytest.raises(OSError, match=f"has {library} .*, not 0.0"):
        ray_cluster._require_same_libraries(library_versions() | {library: "0.0"})
    with pytest.raises(OSError, match="lacks absent"):
        ray_cluster._require_same_libraries(library_versions() | {"absent": "1.0"})


def test_a_cluster_gets_the_users_code_and_no_installed_library(tmp_path):
    wanted = ["mine.py", "utils/nets.py"]
    others = [".git/hook.py", "env/pyvenv.cfg", "env/bin/tool.py", "lib/site-packages/library.py"]
    for name in [*wanted, *others, "data.csv"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert sorted(ray_cluster._code_in(tmp_path)) == [tmp_path / name for name in wanted]
    assert not list(ray_cluster._code_in(Path(psutil.__file__).parents[1]))


JOINED = """
import sys, ray
from gathershare.experiments import train

address = sys.argv[1]
ray.init(address)
rows = train(algo="sub/mine.py:train", seeds=1, ray=address, out="run").rows
assert ray.is_initialized()
assert [row["generosity_0"] for row in rows] == [1]

def needy(make_env, rounds, seed):
    import only_here

sys.path.append("../elsewhere")
train(algo=needy, seeds=1, ray=address, out="needy")
"""


@pytest.mark.ray
def test_a_program_that_has_joined_a_cluster_whose_nodes_lack_a_module(tmp_path, cluster):
    files = {
        "project/sub/mine.py": "from utils.nets import train",
        "project/utils/nets.py": "def train(*_): return lambda seen: 0",
        "project/program.py": JOINED,
        "elsewhere/only_here.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    command = [sys.executable, "program.py", cluster[0].address]
    done = subprocess.run(command, cwd=tmp_path / "project", capture_output=True, text=True)
    assert "a node of the Ray cluster lacks only_here" in done.stderr


@pytest.mark.parametrize("listening", [False, True])
@pytest.mark.ray
def test_an_unreachable_cluster_is_an_error(tmp_path, listening):
    pytest.importorskip("ray")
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


LEAN = """
from dataclasses import dataclass
from gathershare.envs import Variant

@dataclass(frozen=True)
class Lean(Variant):
    part: float = 0.5

    def food(self, rules, health, world):
        return self.part * super().food(rules, health, world)
"""


@pytest.mark.ray
def test_a_variant_reaches_a_cluster_that_lacks_its_code(tmp_path, cluster):
    (tmp_path / "mine.py").write_text(LEAN)
    words = "train --variant mine:Lean --set variant.part=0.8,2 --seeds 2 --rounds 2000"
    for where in (f"--ray {cluster[0].address} --out far", "--workers 0 --out near"):
        done = in_process(f"{words} {where}", tmp_path)
        assert done.returncode == 0, done.stderr
    assert rows(tmp_path / "far/results.csv") == rows(tmp_path / "near/results.csv")
