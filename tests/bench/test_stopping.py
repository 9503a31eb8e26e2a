"""A benchmark that is told to stop, and a cluster that cannot run one. All on loopback."""

import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress

import psutil
import pytest

from otmodel.cli import main
from tests.bench.test_runs import NAME, has_ended, wait_for


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")
def test_sigterm_to_every_process_keeps_the_finished_runs_and_no_other(workspace):
    command = f"-m otmodel bench {NAME} --methods voronoi,unruly:stall_once --workers 1 --out out"
    with psutil.Popen(
        [sys.executable, *command.split()], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as bench:
        wait_for(lambda: (workspace / "stalled").exists() or bench.poll() is not None)
        wait_for(lambda: list(workspace.glob("out/runs/*.row.json")))
        family = [bench, *bench.children(recursive=True)]
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGTERM)
        log = bench.stderr.read().decode()
    assert bench.returncode == 143
    assert log.splitlines()[1:] == [
        "Interrupted. The same command resumes the benchmark, and draws its plots."
    ]
    assert len(list(workspace.glob("out/runs/*.row.json"))) == 1
    assert "voronoi" in (workspace / "out/results.csv").read_text()
    wait_for(lambda: all(has_ended(process.pid) for process in family))


def test_a_scheduler_without_otmodel_is_one_line(workspace, capsys):
    code = (
        "import sys; sys.modules['otmodel'] = None\n"
        "from distributed import LocalCluster\n"
        "with LocalCluster(n_workers=0, host='127.0.0.1', protocol='tcp', dashboard_address=None,\n"
        "        scheduler_kwargs={'dashboard_address': '127.0.0.1:0'}) as cluster:\n"
        "    print(cluster.scheduler_address, flush=True)\n"
        "    sys.stdin.read()\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as scheduler:
        address = scheduler.stdout.readline().strip()
        status = main(f"bench {NAME} --methods exact --scheduler {address} --out out".split())
    (line,) = capsys.readouterr().err.splitlines()
    assert status == 2
    assert f"scheduler at {address} cannot import otmodel" in line


def test_a_missing_temporary_folder_is_one_line_and_fails_no_run(workspace, capsys, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(workspace / "unruly.py"))
    assert main(f"bench {NAME} --methods voronoi --out out".split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "The same command resumes" in line
    assert list(workspace.glob("out/runs/*")) == []
