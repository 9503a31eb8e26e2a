"""A command does its work whatever becomes of its stdout."""

import errno
import os
import sys
from pathlib import Path

import pytest

from otmodel.cli import main


@pytest.mark.parametrize(
    ("number", "status", "lines"),
    [
        (errno.EPIPE, 0, []),
        (errno.EINVAL, 0, []),  # a closed pipe on Windows
        (errno.ENOSPC, 2, [f"error: cannot write to stdout: {os.strerror(errno.ENOSPC)}"]),
    ],
)
def test_a_lost_stdout_is_at_most_one_line(tmp_path, monkeypatch, capsys, number, status, lines):
    def fail(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.chdir(tmp_path)
    with Path("stdout").open("w") as stdout, monkeypatch.context() as patch:
        stdout.write = fail
        patch.setattr(sys, "stdout", stdout)
        assert main(["generate", "city", "--out", "city.toml"]) == status
    assert capsys.readouterr().err.splitlines() == lines
    assert Path("city.toml").exists()
