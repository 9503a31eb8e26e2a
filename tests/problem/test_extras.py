import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

from otmodel.problem.errors import InputError
from otmodel.problem.extras import EXTRAS, pip_install, require_extra


def test_the_extras_are_those_of_the_package():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    declared = {
        extra: dict(line.split(">=") for line in lines)
        for extra, lines in project["optional-dependencies"].items()
        if extra not in ("all", "test", "dev")
    }
    assert declared == EXTRAS


def test_a_hint_names_the_real_package_and_the_running_interpreter(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(InputError) as refusal:
        require_extra("scip", "this")
    assert str(refusal.value).endswith(f": {sys.executable} -m pip install pyscipopt")


def test_an_interpreter_with_a_space_in_its_path_is_quoted(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/my plans/python")
    assert pip_install("plotly") == '"/my plans/python" -m pip install plotly'


@pytest.mark.parametrize("version", ["2.0.7", "1.10", "2"])
def test_an_old_package_is_refused(monkeypatch, version):
    monkeypatch.setattr(metadata, "version", lambda _: version)
    with pytest.raises(InputError, match=f"shapely 2.1 or newer, not {version}: .*--upgrade shape"):
        require_extra("gis", "this")


@pytest.mark.parametrize("version", ["2.1", "2.1.0rc1", "2.10.0", "10.0.dev3+g1a2"])
def test_a_package_that_is_new_enough_is_taken(monkeypatch, version):
    monkeypatch.setattr(metadata, "version", lambda _: version)
    require_extra("gis", "this")
