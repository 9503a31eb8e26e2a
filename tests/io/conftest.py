from pathlib import Path

import pytest


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Work in an empty folder. `write` puts a file there, and gives its name."""
    monkeypatch.chdir(tmp_path)

    def write(content, name="users.csv"):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return write
