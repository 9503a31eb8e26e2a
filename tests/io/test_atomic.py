import subprocess
import sys

import pytest

from otmodel.io.atomic import atomic_path, write_text

HALF_WRITTEN = """
import sys
from otmodel.io.atomic import atomic_path
with atomic_path(sys.argv[1]) as draft:
    draft.write_text("half")
    print(flush=True)
    input()
"""


def test_a_kill_during_a_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "plan.json"
    path.write_text("earlier")
    command = [sys.executable, "-c", HALF_WRITTEN, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline()
        writer.kill()
    assert path.read_text() == "earlier"


def test_a_failure_leaves_nothing_behind(tmp_path):
    with pytest.raises(ZeroDivisionError), atomic_path(tmp_path / "plan.json") as draft:
        draft.write_text(str(1 / 0))
    assert not list(tmp_path.iterdir())


def test_a_link_and_the_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    write_text(link, "new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )
