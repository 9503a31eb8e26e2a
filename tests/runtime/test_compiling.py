"""Compiling side by side, from a script with no `__main__` guard and with tiny kernels."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from tests.bench.test_runs import has_ended, wait_for

STAGES = """
import os, time
from contextlib import suppress
from pathlib import Path
from numba.core import event
from otmodel.runtime.kernels import kernel, routine

@routine
def shared(x):
    return 2 * x

@kernel
def one(x):
    return shared(x) + 1

@kernel
def two(x):
    return shared(x) + 2

def noted(function):
    with event.install_recorder("numba:compile") as recorder:
        assert function(1) > 2
    for name in sorted(entry.data["dispatcher"].__name__ for _, entry in recorder.buffer):
        Path(f"{name}.{os.getpid()}.compiled").touch()

def first():
    noted(one)

def second():
    noted(two)

def first_until_helped():
    first()
    while not list(Path().glob("two.*.compiled")):
        time.sleep(0.01)

def first_and_deaf():
    first_until_helped()
    with suppress(KeyboardInterrupt):  # as in a callback of LLVM
        Path("stalled").touch()
        while not Path("pressed").exists():
            time.sleep(0.01)

def second_for_ever():
    second()
    time.sleep(600)

def second_but_not_in_a_helper():
    second()
    if os.environ["PARENT"] != str(os.getpid()):
        os._exit(1)
"""
NOTICE = "Compiling the kernels. This happens once, and is outside the time limit."


@pytest.fixture
def start(tmp_path):
    (tmp_path / "stages.py").write_text(STAGES)

    def start(stages, threads=None, setup=""):
        script = tmp_path / f"script{len(list(tmp_path.glob('script*')))}.py"
        script.write_text(
            "from stages import *\nfrom otmodel.runtime import compiling, kernel_cache\n"
            "os.environ['PARENT'], compiling.available_cores = str(os.getpid()), lambda: 2\n"
            f"{setup}\ncompiling.run_stages([{stages}], {threads})\n"
        )
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return psutil.Popen(
            [sys.executable, script], cwd=tmp_path, env=environment, stderr=subprocess.PIPE
        )

    return start


def lines_of(process):
    log = process.communicate(timeout=300)[1].decode()
    assert process.returncode == 0, log
    return log.splitlines()


def compilers(folder):
    """Return the processes that have compiled each function."""
    notes = [file.name.split(".") for file in folder.glob("*.compiled")]
    return {name: [int(n[1]) for n in notes if n[0] == name] for name in ("one", "two", "shared")}


def test_a_helper_compiles_a_part_with_progress_shown_and_then_nothing_is(start, tmp_path):
    notice, *_, last = lines_of(cold := start("first_until_helped, second"))
    assert notice == NOTICE
    assert last.startswith("Compiled all in ")
    found = compilers(tmp_path)
    assert found["one"] == [cold.pid] != found["two"]
    assert [len(pids) for pids in found.values()] == [1, 1, 1]
    assert (lines_of(start("first, second")), compilers(tmp_path)) == ([], found)


def test_progress_is_shown_within_a_stage(start):
    lines = lines_of(start("first", 1, "compiling.PROGRESS_PERIOD = -1"))
    assert lines[1].startswith("Compiling function 2, after ")


def test_solves_of_one_thread_that_start_at_once_compile_each_function_once(start, tmp_path):
    solves = [start("first, second", 1, "compiling.Child = None") for _ in range(2)]
    list(map(lines_of, solves))
    assert [len(pids) for pids in compilers(tmp_path).values()] == [1, 1, 1]


def test_a_helper_that_dies_is_done_without(start):
    assert "Compiled all" in lines_of(start("first_until_helped, second_but_not_in_a_helper"))[-1]


def test_with_no_folder_the_process_compiles_alone_and_says_what_to_do(start, tmp_path):
    alone = start("first, second", setup="kernel_cache.folders, compiling.Child = list, None")
    assert "NUMBA_CACHE_DIR" in lines_of(alone)[0]
    assert list(compilers(tmp_path).values()) == [[alone.pid]] * 3


@pytest.mark.skipif(os.name != "posix", reason="it sends a POSIX signal")
def test_ctrl_c_is_not_lost_and_ends_the_helpers(start, tmp_path):
    setup = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start("first_and_deaf, second_for_ever", setup=setup)
    wait_for(lambda: (tmp_path / "stalled").exists() or process.poll() is not None)
    (helper,) = process.children()
    process.send_signal(signal.SIGINT)
    (tmp_path / "pressed").touch()
    assert b"KeyboardInterrupt" in process.communicate(timeout=300)[1]
    assert has_ended(helper.pid)
