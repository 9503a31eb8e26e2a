"""What a command writes to stderr, and what it does when its stdout is lost."""

import errno
import os
import sys
import warnings
from pathlib import Path

import pytest

from otmodel import InputWarning
from otmodel.cli import main
from otmodel.cli.messages import messages_on_stderr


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


def test_a_warning_shows_once(capsys):
    with messages_on_stderr():
        for _ in range(2):
            with warnings.catch_warnings():
                warnings.warn("again", InputWarning, stacklevel=1)
    assert capsys.readouterr().err == "warning: again\n"
