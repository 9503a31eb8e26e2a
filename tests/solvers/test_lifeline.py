"""What child processes need on Windows, as far as other systems can show it."""

import subprocess

from otmodel.solvers.lifeline import start_python


def test_on_windows_a_child_gets_a_process_group(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda _, **keywords: keywords)
    assert start_python("-c", "pass")["creationflags"] == 512


def test_a_child_leaves_stdin_free_and_ends_with_its_parent():
    code = (
        "import os, time; from otmodel.solvers.lifeline import end_with_parent\n"
        "end_with_parent(); print(len(os.read(0, 1)), flush=True); time.sleep(600)"
    )
    with start_python("-c", code, stdout=subprocess.PIPE) as child:
        assert child.stdout.readline().strip() == b"0"
        child.stdin.close()
        assert child.wait(60) != 0
