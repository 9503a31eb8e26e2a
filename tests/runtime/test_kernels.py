import importlib
import os
import subprocess
import sys

import numba
import pytest

from otmodel.runtime import kernels

SOURCES = {
    "hot": "\nfrom otmodel.parts.near import (\n    A,\n)\n",
    "parts/near": "\nfrom otmodel.parts import far\nA = far.B\n",
    "parts/far": "B = 1\n",
    "parts/other": "C = 1\n",
}


@pytest.mark.parametrize("edited", SOURCES)
def test_a_kernel_is_compiled_again_after_a_change_to_anything_it_imports(
    edited, tmp_path, monkeypatch
):
    (tmp_path / "otmodel/parts").mkdir(parents=True)
    monkeypatch.setattr(kernels, "_ROOT", tmp_path)
    monkeypatch.setattr(kernels, "_source", kernels._source.__wrapped__)

    def key(sources):
        for name, text in sources.items():
            (tmp_path / f"otmodel/{name}.py").write_text(text)
        return kernels._fingerprint.__wrapped__("otmodel.hot")

    changed = key(SOURCES) != key({**SOURCES, edited: SOURCES[edited] + "D = 2\n"})
    assert changed == (edited != "parts/other")


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads a kernel as a new process would, with its cache below `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "doubling.py").write_text(
        "from otmodel.runtime.kernels import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
    )
    yield lambda: importlib.reload(importlib.import_module("doubling")).double
    del sys.modules["doubling"]


@pytest.mark.parametrize("content", [b"", b"\x80\x04not a pickle"])
@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_damaged_cache_file_is_replaced(tmp_path, load, kind, content):
    assert load()(2) == 4
    (file,) = tmp_path.rglob(f"*.{kind}")
    file.write_bytes(content)
    for hits in (0, 1):
        double = load()
        assert (double(3), len(double.stats.cache_hits)) == (6, hits)


@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_cache_file_that_cannot_be_read_or_written_is_done_without(tmp_path, load, kind):
    assert load()(2) == 4
    (file,) = tmp_path.rglob(f"*.{kind}")
    file.unlink()
    file.mkdir()  # Permissions would not stop root.
    assert load()(3) == 6


def test_a_solve_runs_as_plain_python():
    code = "import otmodel; print(otmodel.solve(otmodel.generate('city-n50-k2-e2-s1')).status)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert (run.stdout.strip(), run.stderr) == (b"optimal", b"")
