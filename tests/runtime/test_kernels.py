"""The cache on disk, tried on tiny kernels."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from otmodel.runtime import kernel_cache

IMPORTS = "from otmodel.runtime.kernels import kernel, routine\n"
SOURCES = {
    "hot": f"{IMPORTS}from near import scaled\n@kernel\ndef hot(at):\n    return scaled(at.x)\n",
    "near": f"{IMPORTS}import far\nfrom far import A\n"
    "@routine\ndef scaled(x):\n    return A * x + far.B\n",
    "far": "from collections import namedtuple\nA, B, C = 2, 0, 0\nAt = namedtuple('At', 'x y')\n",
}


@pytest.fixture
def places(tmp_path, monkeypatch):
    """The three folders of the cache, below `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "named"))
    monkeypatch.setattr(kernel_cache, "BESIDE_THE_SOURCE", tmp_path / "beside")
    monkeypatch.setattr(kernel_cache, "user_cache_dir", lambda *_, **__: tmp_path / "user")
    return kernel_cache.folders()


@pytest.fixture
def call(tmp_path, monkeypatch, places):
    """Calls a kernel as a new process would. Returns its answer, and whether it was loaded."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def call(sources=SOURCES):
        for name, text in sources.items():
            (tmp_path / f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        try:
            hot = importlib.import_module("hot").hot
            return hot(sys.modules["far"].At(3, 5)), bool(hot.stats.cache_hits)
        finally:
            for name in sources:
                del sys.modules[name]

    return call


def refuse_writing(monkeypatch):
    """Permissions would not stop root."""

    def refuse(*_, **__):
        raise PermissionError

    for name in ("mkdir", "touch", "write_bytes"):
        monkeypatch.setattr(Path, name, refuse)


@pytest.mark.parametrize(
    ("file", "old", "new", "answer"),
    [
        ("hot", "at.x", "at.y", 10),
        ("near", "A * x", "A + x", 5),
        ("far", "2, 0, 0", "4, 0, 0", 12),
        ("far", "2, 0, 0", "2, 1, 0", 7),
        ("far", "x y", "y x", 10),
    ],
    ids=["kernel", "routine", "constant", "constant of a module", "order of fields"],
)
def test_a_kernel_is_compiled_again_after_a_change_to_what_it_uses(call, file, old, new, answer):
    assert call() == (6, False)
    assert call(SOURCES | {file: SOURCES[file].replace(old, new)}) == (answer, False)


def test_a_change_to_anything_else_compiles_nothing(call):
    assert call() == (6, False)
    assert call(SOURCES | {"far": SOURCES["far"].replace("2, 0, 0", "2, 0, 1")}) == (6, True)


def test_a_routine_is_not_compiled_again_for_a_new_caller(call, places):
    call()
    (file,) = places[0].glob("scaled-*.nbc")
    written = file.stat().st_ino
    assert call(SOURCES | {"hot": SOURCES["hot"].replace("at.x", "at.y")}) == (10, False)
    assert [file.stat().st_ino for file in places[0].glob("scaled-*.nbc")] == [written]


@pytest.mark.parametrize("place", range(3), ids=["named", "beside the source", "the user's"])
def test_a_read_only_cache_is_read_wherever_it_lies(call, places, monkeypatch, place):
    assert call() == (6, False)
    places[place].parent.mkdir(exist_ok=True)
    places[0].rename(places[place])
    refuse_writing(monkeypatch)
    assert (kernel_cache.writable_folder(), call()) == (None, (6, True))


def test_with_no_folder_a_kernel_is_compiled_each_time(call, monkeypatch):
    refuse_writing(monkeypatch)
    assert [call(), call()] == [(6, False)] * 2


def test_with_no_home_the_working_folder_is_no_cache(places, monkeypatch):
    monkeypatch.setattr(kernel_cache, "user_cache_dir", lambda *_, **__: "~/.cache/numba")
    assert kernel_cache.folders() == places[:2]


@pytest.mark.parametrize("content", [b"", b"\x80\x04not a pickle"])
def test_a_damaged_cache_file_is_replaced(call, places, content):
    call()
    for file in places[0].glob("*.nbc"):
        file.write_bytes(content)
    assert [call(), call()] == [(6, False), (6, True)]


def test_a_cache_file_that_cannot_be_read_or_written_is_done_without(call, places):
    call()
    for file in list(places[0].glob("*.nbc")):
        file.unlink()
        file.mkdir()  # Permissions would not stop root.
    assert call() == (6, False)
    assert list(places[0].glob("*.tmp")) == []


def test_a_solve_runs_as_plain_python():
    code = "import otmodel; print(otmodel.solve(otmodel.generate('city-n50-k2-e2-s1')).status)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert (run.stdout.strip(), run.stderr) == (b"optimal", b"")
