import shutil
from pathlib import Path

import pytest

from tests.commands import shell as shell


@pytest.fixture(autouse=True)
def _files(shell):
    """Work in a folder with a copy of every case."""
    shutil.copytree(Path(__file__).with_name("files"), ".", dirs_exist_ok=True)
