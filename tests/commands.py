"""Run the command line in this process, on small files."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest

from otmodel.cli import main

BASE = "x,y\n0,0\n2,0\n10,0\n12,0\n"

# With these, the power is the sum of squared ground distances. BASE needs 4 with two UAVs.
KMEANS = "--channel free-space --load-cost constant --altitude 0 --noise 1"


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def result(self):
        return json.loads(Path("plan.json").read_text(), parse_constant=pytest.fail)

    def refused(self, *words):
        """Whether this is bad input, told in one line that has all the `words`."""
        errors = [line for line in self.err.splitlines() if not line.startswith("warning: ")]
        assert (self.status, len(errors)) == (2, 1), self
        return all(word in errors[0] for word in words)


class Shell:
    """Works in the current folder."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line):
        status = main(line.split())
        return Run(status, *self._capsys.readouterr())

    def solve(self, text, flags, name="users.csv"):
        """Solve a file with this `text` into plan.json."""
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return self(f"solve {name} --time-limit 1 --threads 1 --out plan.json {flags}")


@pytest.fixture
def shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Shell(capsys)
