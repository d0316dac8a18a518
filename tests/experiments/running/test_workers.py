"""Worker processes: they never hang, leave nothing running, and keep learners apart."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from conftest import run_notebook

from gathershare.agents.supervisor import descendants, is_alive
from gathershare.experiments import train
from gathershare.experiments.reporting import style
from gathershare.experiments.reporting.page import Plot
from gathershare.experiments.reporting.saving import Saver
from gathershare.experiments.running import local_cores, worker
from gathershare.experiments.running.worker import TimedOut, Worker, WorkerDied
from gathershare.experiments.running.worker_loop import Activity


@pytest.fixture
def one(tmp_path):
    with closing(Worker(tmp_path)) as own:
        yield own


@pytest.fixture
def run(tmp_path, monkeypatch, no_figures):
    """Write files into an empty folder, and train there on one worker. Returns the rows."""
    monkeypatch.chdir(tmp_path)

    def run(files, **flags):
        for name, text in files.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(text)
        usual = {"algo": "theirs:train", "rounds": 100, "seeds": 1, "workers": 1, "out": "run"}
        return train(**usual | flags).rows

    return run


def failures(rows):
    return [row["failure"] for row in rows]


def runs(pid):
    with suppress(psutil.NoSuchProcess):
        return is_alive(psutil.Process(int(pid)))
    return False


def test_a_call_returns_raises_and_prints_as_it_would_here(one, capfd):
    class Unsendable(Exception):
        def __reduce__(self):
            raise TypeError

    def fail():
        raise Unsendable("its text")

    assert one.call(lambda: (print("hello"), sys.stdin.read(), sys.argv)) == (None, "", sys.argv)
    assert capfd.readouterr() == ("", "hello\n")
    assert one.call(partial(os.getenv, "XLA_PYTHON_CLIENT_PREALLOCATE")) == "false"
    assert one.call(partial(os.getenv, "JAX_PLATFORMS")) == "cpu"
    assert one.call(partial(os.getenv, "VECLIB_MAXIMUM_THREADS")) == "1"
    with pytest.raises(TimeoutError, match="its own") as raised:
        one.call(partial(exec, "raise TimeoutError('its own')", {}))
    assert "Traceback" in str(raised.value.__cause__)
    with pytest.raises(RuntimeError, match="Unsendable: its text"):
        one.call(fail)

    def fork_and_return_twice():
        if child := os.fork():
            os.waitpid(child, 0)
        return os.getpid()

    assert one.call(fork_and_return_twice) == one.call(os.getpid)


def test_a_death_in_mid_answer_is_noticed_although_a_helper_holds_the_pipe(one, tmp_path):
    def answer_by_half():
        if not (helper := os.fork()):
            os.setsid()
            time.sleep(600)
        Path("helper").write_text(str(helper))

        import pickle

        whole = pickle.dumps
        pickle.dumps = lambda message: whole(message)[:100_000]
        pickle.load = lambda pipe: os.kill(os.getpid(), signal.SIGKILL)
        return bytes(200_000)

    with pytest.raises(WorkerDied):
        one.call(answer_by_half)
    assert not runs((tmp_path / "helper").read_text())


def test_a_worker_that_is_stuck_or_was_killed_while_idle_is_replaced(one):
    first = one.call(os.getpid)
    os.kill(first, signal.SIGKILL)
    second = one.call(os.getpid)
    with pytest.raises(TimedOut):
        one.call(lambda: os.kill(os.getpid(), signal.SIGSTOP), timeout=0.1)
    assert first != second
    assert not runs(second)


def test_closing_cuts_a_call_short(one):
    pid = one.call(os.getpid)
    closer = threading.Timer(0.2, one.close)
    closer.start()
    with pytest.raises((WorkerDied, CancelledError)):
        one.call(partial(time.sleep, 600))
    closer.join()
    with pytest.raises(CancelledError):
        one.call(os.getpid)
    assert not runs(pid)


def test_a_worker_that_cannot_start_is_an_error(one, monkeypatch):
    monkeypatch.setenv("PYTHONHOME", "nowhere")
    with pytest.raises(OSError, match="as it started"):
        one.call(os.getpid)


def test_workers_last_for_several_calls_of_run_and_no_longer():
    class Job:
        user_code = ""
        timeout = None
        takes_turns = False
        run = staticmethod(lambda in_worker: os.getpid())

    before = descendants(psutil.Process())
    with local_cores.LocalCores(1) as executor:
        assert list(executor.run([Job()])) == list(executor.run([Job()]))
    assert descendants(psutil.Process()) <= before


@pytest.mark.parametrize("helper_dies", [False, True])
def test_a_helper_does_not_change_the_figures(one, tmp_path, helper_dies):
    def line():
        figure, axes = style.canvas("A line", size=(2, 2))
        axes.plot([0, 1])
        return figure

    def die(function):
        raise WorkerDied

    if helper_dies:
        one.call = die
    with Saver(one) as saver:
        saver.save([Plot("sent", line), Plot("kept", line)], tmp_path, lambda: None)
    for suffix in ("png", "pdf"):
        sent, kept = ((tmp_path / f"{name}.{suffix}").read_bytes() for name in ("sent", "kept"))
        assert sent == kept


def test_a_run_that_never_ends_times_out(run):
    endless = "import time\ndef train(*_): time.sleep(10**6)"
    assert failures(run({"theirs.py": endless}, timeout=0.1)) == ["timed out after 0.1 s"]


def test_imports_do_not_count_against_the_timeout_but_have_a_limit_of_their_own():
    def require_in_time(importing, running, timeout):
        seconds = {Activity.IMPORTING: importing, Activity.RUNNING: running}
        worker._require_in_time({Activity.STARTING: 50} | seconds, timeout)

    require_in_time(119, 0.9, timeout=1)
    require_in_time(199, 199, timeout=200)
    with pytest.raises(TimedOut, match=r"^$"):
        require_in_time(0, 1.1, timeout=1)
    with pytest.raises(TimedOut, match="imports took more than 120 s"):
        require_in_time(121, 0, timeout=1)


@pytest.mark.parametrize(
    ("library", "activity"),
    [("stay()", Activity.IMPORTING), ("", Activity.RUNNING)],
)
def test_time_is_counted_for_what_the_worker_is_doing(
    one, tmp_path, monkeypatch, library, activity
):
    """The worker stays for ever, during an import or after it, so that count alone can grow."""
    stay = "import time\ndef stay(): open('staying', 'w').close(); time.sleep(10**6)\n"
    (tmp_path / "library.py").write_text(stay + library)
    one.call(lambda: sys.path.append(os.getcwd()))
    counts = []

    def watch(seconds, timeout):
        if (tmp_path / "staying").exists():
            counts.append(dict(seconds))
        if len(counts) > 3 and counts[-1][activity] > counts[-2][activity] > counts[-3][activity]:
            raise TimedOut
        assert len(counts) < 5000

    monkeypatch.setattr(worker, "_require_in_time", watch)
    with pytest.raises(TimedOut):
        one.call(lambda: __import__("library").stay(), timeout=1)


LEAVING = """
import os, subprocess, threading
from pathlib import Path
import psutil

def train(make_env, rounds, seed):
    assert threading.active_count() == 1
    running = [p.pid for p in psutil.process_iter(["status"]) if p.info["status"] != "zombie"]
    assert not Path("helper").exists() or int(Path("helper").read_text()) not in running
    with open("workers", "a") as log:
        print(os.getpid(), file=log)
    if rounds == 100:
        threading.Thread(target=threading.Event().wait).start()
    if rounds == 200:
        subprocess.run("sleep 600 & echo $! > helper", shell=True, start_new_session=True)
    os.chdir("/")
    return lambda seen: 0
"""


def test_threads_and_helpers_end_with_their_run_and_a_tidy_run_keeps_its_worker(run):
    assert failures(run({"theirs.py": LEAVING}, rounds=[100, 200, 300, 400])) == [None] * 4
    with_thread, with_helper, tidy, last = Path("workers").read_text().split()
    assert with_thread != with_helper != tidy == last


MEDDLING = """
import multiprocessing, os
import numpy as np

os.environ["MEDDLED"] = "yes"
multiprocessing.set_start_method("spawn")

def train(make_env, rounds, seed, meddles=True):
    if meddles:
        np.seterr(over="ignore")
    else:
        assert np.geterr()["over"] == "warn"
    return lambda seen: 0
"""
INNOCENT = """
import os

def train(make_env, rounds, seed):
    assert "MEDDLED" not in os.environ
    assert "JAX_PLATFORMS" not in os.environ
    return lambda seen: 0
"""


@pytest.mark.parametrize("workers", [0, 1])
def test_one_learners_settings_do_not_reach_another(run, workers, monkeypatch):
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    multiprocessing.set_start_method(None, force=True)  # An earlier test may have fixed it.
    files = {"theirs.py": MEDDLING, "innocent.py": INNOCENT}
    algo = ["theirs:train", "innocent:train"]
    rows = run(files, algo=algo, set={"meddles": [True, False]}, seeds=2, workers=workers)
    assert failures(rows) == [None] * 6
    assert "MEDDLED" not in os.environ
    assert np.geterr()["over"] == "warn"


FORGETFUL = """
import os
from importlib.machinery import SourceFileLoader
import numpy as np

def train(make_env, rounds, seed):
    assert "RAN" not in os.environ and "GIVEN" in os.environ
    assert np.geterr()["over"] == "warn"
    os.environ["RAN"] = os.environ.pop("GIVEN")
    np.seterr(over="ignore")
    import once_only
    SourceFileLoader("by_hand", __file__).exec_module(type(os)("by_hand"))
    assert os.environ["SET_BY_A_LIBRARY"] and np.geterr()["divide"] == "ignore"
    return lambda seen: 0
"""
LIBRARY = "import os, numpy; os.environ['SET_BY_A_LIBRARY'] = '1'; numpy.seterr(divide='ignore')"


@pytest.mark.parametrize("workers", [0, 1])
def test_a_runs_settings_end_with_it_but_those_of_a_library_stay(run, workers, monkeypatch):
    monkeypatch.setenv("GIVEN", "yes")
    monkeypatch.syspath_prepend(Path("site-packages").absolute())
    files = {"theirs.py": FORGETFUL, "site-packages/once_only.py": LIBRARY}
    try:
        assert failures(run(files, seeds=3, workers=workers)) == [None] * 3
    finally:
        sys.modules.pop("once_only", None)
    assert "SET_BY_A_LIBRARY" not in os.environ


@pytest.mark.slow
def test_the_settings_of_libraries_are_restored_even_if_they_are_first_imported():
    pytest.importorskip("torch")
    pytest.importorskip("jax")
    code = """if True:
        from gathershare.agents.global_settings import restored_settings, seeded_globals
        with restored_settings(), seeded_globals(7):
            import jax, torch
            assert torch.initial_seed() == 7
            torch.set_default_dtype(torch.float64)
            torch.set_default_device("meta")
            torch.set_grad_enabled(False)
            jax.config.update("jax_enable_x64", True)
            jax.config.update("jax_num_cpu_devices", 2)
            jax.devices()
        ones = torch.ones(1, requires_grad=True) * 2
        assert (ones.dtype, ones.device.type, ones.requires_grad) == (torch.float32, "cpu", True)
        assert jax.numpy.ones(1).dtype == "float32"
    """
    subprocess.run([sys.executable, "-c", code], check=True)


WITH_HELPERS = """
import multiprocessing
from dataclasses import dataclass

OFFSET = 0

@dataclass
class Total:
    value: int

def set_offset(value):
    global OFFSET
    OFFSET = value

def add(number):
    return Total(number + OFFSET)

def learn(make_env, rounds, seed):
    for method in (None, "fork", "spawn", "forkserver"):
        with multiprocessing.get_context(method).Pool(1, set_offset, (10,)) as pool:
            assert pool.apply(add, (1,)) == Total(11)
    return lambda seen: 0
"""


@pytest.mark.parametrize(
    "algo",
    [
        "theirs:learn",
        pytest.param("folder/mine.py:learn", marks=pytest.mark.slow),
        pytest.param("folder/pytest.py:learn", marks=pytest.mark.slow),  # A library's name.
    ],
)
def test_a_learner_may_start_processes_in_every_way(run, algo):
    files = dict.fromkeys(["theirs.py", "folder/mine.py", "folder/pytest.py"], WITH_HELPERS)
    assert failures(run(files, algo=algo)) == [None]


@pytest.mark.slow
def test_so_may_one_in_a_script_without_a_main_guard(tmp_path):
    script = f"""{WITH_HELPERS}
from gathershare.experiments import train
print([row["failure"] for row in train(algo=learn, seeds=1, out="run").rows])
"""
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "[None]\n", done.stderr


WITH_LIBRARIES = """
import gymnasium
from torch.utils.data import DataLoader

class Squares:
    def __len__(self):
        return 3
    def __getitem__(self, index):
        return index**2

def train(make_env, rounds, seed):
    assert list(DataLoader(Squares(), num_workers=1)) == [0, 1, 4]
    for method in ("fork", "spawn"):
        def make():
            return make_env("gymnasium", partner=lambda seen: 0)
        games = gymnasium.vector.AsyncVectorEnv([make], context=method)
        games.reset(seed=seed)
        games.step([0])
    return lambda seen: 0
"""


@pytest.mark.slow
def test_a_data_loader_and_vector_environments_that_are_never_closed(run):
    pytest.importorskip("torch")
    (row,) = run({"theirs.py": WITH_LIBRARIES})
    assert (row["failure"], row["rounds_played"]) == (None, 2)


SIX_TASKS = {"SLURM_NTASKS": "6", "SLURM_CPUS_PER_TASK": "1", "SLURM_CPUS_ON_NODE": "6"}
NESTED = {"self/cgroup": "0::/user/session\n", "user/cpu.max": "150 100", "cpu.max": "max 100"}
NESTED_IN_VERSION_1 = {
    "self/cgroup": "4:memory:/other\n3:cpu,cpuacct:/job\n",
    **{"cpu/job/cpu.cfs_quota_us": "300", "cpu/job/cpu.cfs_period_us": "100"},
    **{"cpu/other/cpu.cfs_quota_us": "100", "cpu/other/cpu.cfs_period_us": "100"},
    **{"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"},
}


@pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
@pytest.mark.parametrize(
    ("files", "variables", "cores"),
    [
        ({}, {}, 8),
        ({"cpu.max": "150 100"}, {}, 2),
        (NESTED, {}, 2),
        (NESTED | {"user/session/cpu.max": "50 100"}, {}, 1),
        (NESTED_IN_VERSION_1, {}, 3),
        ({}, {"SLURM_CPUS_PER_TASK": "2", "SLURM_CPUS_ON_NODE": "4"}, 2),
        ({}, {"SLURM_CPUS_PER_TASK": "", "SLURM_CPUS_ON_NODE": "4"}, 4),
        ({}, {"SLURM_CPUS_ON_NODE": "64"}, 8),
        ({}, SIX_TASKS, 6),
        ({}, SIX_TASKS | {"SLURM_NTASKS": "60"}, 6),
        ({}, SIX_TASKS | {"SLURM_STEP_ID": "4294967290"}, 6),
        ({}, SIX_TASKS | {"SLURM_STEP_ID": "0"}, 1),
        (NESTED, {"NSLOTS": "4"}, 2),
    ],
)
def test_a_scheduler_or_a_quota_limits_the_workers(monkeypatch, files, variables, cores):
    def read_text(path):
        name = path.as_posix().removeprefix("/sys/fs/cgroup/").removeprefix("/proc/")
        if name not in files:
            raise FileNotFoundError(name)
        return files[name]

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_text", read_text)
        patch.setattr(os, "environ", variables)
        patch.setattr(os, "sched_getaffinity", lambda _: range(8))
        found = local_cores.usable_cores()
    assert found == cores


def test_a_task_that_leaves_cpus_of_its_slurm_job_idle_says_so(monkeypatch, capsys):
    monkeypatch.setattr(os, "environ", SIX_TASKS | {"SLURM_STEP_ID": "0"})
    assert local_cores.LocalCores(None).workers == 1
    assert "Using 1 of the 6 CPUs" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it sets the affinity")
def test_jax_starts_no_threads_for_further_cores(one):
    pytest.importorskip("jax")

    def threads(cores):
        os.sched_setaffinity(0, cores)
        import jax

        jax.jit(lambda x: jax.debug.print("{}", (x @ x).sum()))(jax.numpy.ones((64, 64)))
        jax.effects_barrier()
        return psutil.Process().num_threads()

    cores = sorted(os.sched_getaffinity(0))
    on_one = one.call(partial(threads, cores[:1]))
    one.stop()
    assert one.call(partial(threads, cores)) <= on_one + 1


MISBEHAVING = r"""
import getpass, os, resource, signal
import numpy as np

class Unprintable(Exception):
    def __str__(self):
        return self.never_set

class Unreadable(Exception):
    def __getattr__(self, name):
        raise KeyError(name)

def leak():
    resource.setrlimit(resource.RLIMIT_NOFILE, (50, 50))
    while True:
        os.open(os.devnull, os.O_RDONLY)

def train(make_env, rounds, seed):
    exec(DEEDS[rounds - 1])
    return lambda seen: 0
"""
DEEDS = {
    "breakpoint()": "--workers 0",
    "input()": "no keyboard",
    "getpass.getpass()": "no keyboard",
    r"raise ValueError(os.fsdecode(b'caf\xe9') + '\0')": r"ValueError: caf\udce9",
    "raise Unprintable": "Unprintable: (its message cannot be printed)",
    "raise Unreadable('its text')": "Unreadable: its text",
    "raise KeyboardInterrupt": "KeyboardInterrupt",
    "signal.raise_signal(signal.SIGINT); raise KeyboardInterrupt": "KeyboardInterrupt",
    "make_env.spend(-5000)": "the rounds spent",
    "make_env.spend(np.int64(5))": None,
    "make_env.as_played = None": "TypeError",  # Judging it fails.
    "leak()": "raise the limit with ulimit -n",
}


def test_no_single_run_ends_the_command(run, monkeypatch):
    monkeypatch.delenv("PYTHONBREAKPOINT", raising=False)
    deeds = [*DEEDS, "pass"]
    files = {"theirs.py": f"{MISBEHAVING}DEEDS = {deeds}"}
    found = failures(run(files, rounds=[k + 1 for k in range(len(deeds))]))
    for failure, expected in zip(found, [*DEEDS.values(), None], strict=True):
        assert expected in failure if expected else failure is None
    assert Path("run/results.csv").exists()


def test_a_worker_has_no_terminal_that_could_stop_it(one):
    assert one.call(partial(os.getsid, 0)) != os.getsid(0)


def test_what_a_learner_prints_displays_or_raises_reaches_its_cell(tmp_path):
    nbformat = pytest.importorskip("nbformat")
    cells = [
        "from gathershare.experiments import train\n"
        "from gathershare.experiments.reporting.results import Results\n"
        "Results.write_files = lambda *_: None\n"
        "from IPython.display import HTML, display as imported\n"
        "def mine(make_env, rounds, seed):\n"
        "    print('printed', rounds, end='')\n"
        "    display(HTML('<b>built in</b>'))\n"
        "    imported('old', display_id=True).update({'imported': 1})\n"
        "    return rounds / 0",
        "train(algo=mine, seeds=1, rounds=7, workers=1);",
        "train(algo=mine, seeds=1, rounds=7, workers=0);",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    run_notebook(notebook, tmp_path)
    for cell in notebook.cells[1:]:
        printed, said = (
            "".join(output.text for output in cell.outputs if output.get("name") == name)
            for name in ("stdout", "stderr")
        )
        first, second = (output.data for output in cell.outputs if "data" in output)
        assert (printed, first["text/html"]) == ("printed 7", "<b>built in</b>")
        assert second["text/plain"] == "{'imported': 1}"
        assert "return rounds / 0" in said
