"""Solvers that report a solution and a bound, and then misbehave."""

import os
import signal
import subprocess
import sys
import time

import numpy as np

from otmodel.solvers.run import Findings, Run

FOREVER = 600


def begin(report, value=7.0):
    report(Findings(Run(3.0), np.array([value])))
    report(Findings(Run(bound=2.0)))


def stall(controls, limit, report):
    """Its solution is the id of a process that it has started."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    helper = subprocess.Popen([sys.executable, "-c", f"import time; time.sleep({FOREVER})"])
    begin(report, helper.pid)
    time.sleep(FOREVER)


def obey(controls, limit, report):
    begin(report)
    while not limit.is_reached():
        time.sleep(0.01)
    return Findings(Run(2.5, 2.25))


def hoard(controls, limit, report):
    begin(report)
    held = np.ones(40_000_000)
    time.sleep(FOREVER)
    return held


def crash(controls, limit, report):
    begin(report)
    print("out of luck")
    os.kill(os.getpid(), signal.SIGKILL)
