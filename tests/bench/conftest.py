import shutil
from pathlib import Path

import pytest


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """A working folder with a user's own module, `unruly`."""
    shutil.copy(Path(__file__).with_name("heuristics.py"), tmp_path / "unruly.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path
