import inspect
import subprocess
import sys
from dataclasses import fields, replace

import pytest

import otmodel
from otmodel.cli import main
from otmodel.io.spec import INSTANCE_FLAGS
from otmodel.problem.options import OPTION_FLAGS, Options, available_cores


def test_every_option_is_a_keyword_of_solve_and_a_flag(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    keywords = inspect.signature(otmodel.solve).parameters
    assert [each.name for each in fields(Options)] == list(OPTION_FLAGS)
    assert OPTION_FLAGS.keys() <= keywords.keys()
    assert keywords["time_limit"].default == 60
    assert main(["solve", "--help"]) == 0
    words = capsys.readouterr().out.split()
    assert all(flag.first_name in words for flag in (OPTION_FLAGS | INSTANCE_FLAGS).values())


def test_none_asks_for_the_default_and_loads_may_be_any_iterable():
    options = Options(threads=None, solver_options=None, loads=iter([1, 2]))
    assert (options.threads, options.solver_options) == (available_cores(), {})
    assert replace(options, gap=0.5).loads == (1, 2)
    with pytest.raises(otmodel.InputError, match="a number for each UAV"):
        Options(loads=3)


def test_a_solve_from_python_loads_neither_pydantic_nor_the_reports():
    script = (
        "import sys, otmodel; assert 'numpy' not in sys.modules; otmodel.solve; "
        "assert not {'pydantic', 'jinja2', 'otmodel.report'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
