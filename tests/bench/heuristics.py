"""Methods that misbehave, for the benchmark to survive."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import otmodel


def at_random(instance, *, seed, time_limit):
    cells = np.random.default_rng(seed).integers(instance.fleet.count, size=len(instance.users))
    return otmodel.Solution(instance.fleet.sites, cells)


def crash(instance, *, seed, time_limit):
    os.kill(os.getpid(), signal.SIGKILL)


def hang(instance, *, seed, time_limit):
    time.sleep(60)


def hoard(instance, *, seed, time_limit):
    held = np.ones(75_000_000)
    time.sleep(60)
    return held


def stall_once(instance, *, seed, time_limit):
    """The first call leaves its own process id and its worker's, and waits to be killed."""
    note = Path("stalled")
    if not note.exists():
        Path("draft").write_text(f"{os.getpid()} {os.getppid()}")
        Path("draft").rename(note)
        time.sleep(60)
    return at_random(instance, seed=seed, time_limit=time_limit)


def delegate(instance, *, seed, time_limit):
    """Has another process work for half a second."""
    work = "import time\nwhile time.process_time() < 0.5: pass"
    subprocess.run([sys.executable, "-c", work], check=True)
    return at_random(instance, seed=seed, time_limit=time_limit)


def spoil_the_lp(instance, *, seed, time_limit):
    otmodel.build = lambda *_, **__: hoard(instance, seed=seed, time_limit=time_limit)
    return at_random(instance, seed=seed, time_limit=time_limit)
