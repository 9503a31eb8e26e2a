"""A child process, and what it needs on Windows as far as other systems can show it."""

import os
import subprocess
import sys
import time
from unittest.mock import Mock

import psutil
import pytest

from otmodel.runtime import supervisor
from otmodel.runtime.supervisor import Child


def read_stdin_and_sleep(tell):
    tell("read", os.read(0, 1))
    time.sleep(600)


def count_and_fail(tell):
    for number in range(1000):
        tell("number", number)
    sys.exit("out of numbers")


def leave_an_orphan(tell):
    tell("orphan", subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"]).pid)


def told(child):
    return (content for kind, content in child.news() if kind != "nothing")


def test_on_windows_a_child_gets_a_process_group(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", popen := Mock(side_effect=FileNotFoundError))
    with pytest.raises(FileNotFoundError):
        Child(print)
    assert popen.call_args.kwargs["creationflags"] == 512


def test_a_child_leaves_stdin_free_and_ends_with_its_parent():
    with Child(read_stdin_and_sleep) as child:
        news = told(child)
        assert next(news) == b""
        child._popen.stdin.close()
        assert (list(news), child.status != 0) == ([], True)


def test_all_news_and_the_last_line_outlive_a_child():
    with Child(count_and_fail) as child:
        assert list(told(child)) == list(range(1000))
    assert (child.status, child.last_line) == (1, "out of numbers")


def test_an_orphan_that_holds_the_pipes_does_not_hold_up_the_parent(monkeypatch):
    monkeypatch.setattr(supervisor, "LAST_OUTPUT_SECONDS", 0.5)
    with Child(leave_an_orphan) as child:
        (pid,) = told(child)
    orphan = psutil.Process(pid)
    assert orphan.status() != psutil.STATUS_ZOMBIE
    orphan.kill()
