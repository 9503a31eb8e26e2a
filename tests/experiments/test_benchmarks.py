"""The benchmarks' script writes only a table's own places, and survives what a case may do."""

import os
import pickle
import re
from dataclasses import replace
from functools import partial

import pytest

from experiments.benchmarks import pages, running
from experiments.benchmarks.__main__ import main
from experiments.benchmarks.columns import number, percent
from experiments.benchmarks.generated import named
from experiments.benchmarks.tables import TABLES

TINY = named("tiny", "city-n50-k2-e2-s1")


def trial_of(cases, monkeypatch, folder):
    monkeypatch.setitem(TABLES, "cells", replace(TABLES["cells"], cases=lambda _: cases))
    return main(["cells", "--trial", str(folder)])


def test_the_pages_have_a_place_for_each_table_and_no_headline_of_their_own():
    assert not [fault for table in TABLES.values() for fault in pages.missing_places(table)]
    section = pages.README.read_text("utf-8").split("## Headline figures")[1].split("\n## ")[0]
    tasks = re.findall(r"(?m)^\| (.*?) \|", section)[1:]
    assert sorted(tasks) == sorted(task for table in TABLES.values() for task in table.headlines)


def test_only_equal_cases_share_an_entry_of_the_journal(shared):
    for table in TABLES.values():
        cases = list(table.cases(shared))
        works = {(case.key, pickle.dumps((case.build, case.measure))) for case in cases}
        assert len({case.key for case in cases}) == len(works) > 0, table.name


def test_a_trial_writes_its_own_places_and_leaves_a_table_without_data(tmp_path, capsys):
    page, readme = (path.read_text("utf-8") for path in (pages.PAGE, pages.README))
    assert main(["weber", "cells", "--trial", str(tmp_path), "--data", str(tmp_path)]) == 0
    assert "weber is left as it is" in capsys.readouterr().out
    assert [path.read_text("utf-8") for path in (pages.PAGE, pages.README)] == [page, readme]
    (task,) = TABLES["cells"].headlines
    for name, before, pattern in (
        ("benchmarks.md", page, pages.block_pattern(TABLES["cells"])),
        ("README.md", readme, pages.headline_pattern(task)),
    ):
        after = (tmp_path / name).read_text("utf-8")
        assert "1 of 1" in re.search(pattern, after)[0]
        assert re.sub(pattern, "", after) == re.sub(pattern, "", before)


def test_a_bound_above_a_known_value_fails_and_writes_nothing(tmp_path, monkeypatch, capsys):
    assert trial_of([replace(TINY, known=0.999 * TINY.known)], monkeypatch, tmp_path) == 1
    assert "FALSE BOUND" in capsys.readouterr().err
    assert (tmp_path / "benchmarks.md").read_bytes() == pages.PAGE.read_bytes()


def test_a_table_goes_on_after_a_crash_and_resumes_with_that_case(tmp_path, monkeypatch):
    table, cases = TABLES["cells"], [replace(TINY, name="lost", build=partial(os._exit, 3)), TINY]
    runs = running.run_table(table, cases, tmp_path)
    assert runs["proved"].tolist() == [False, True]
    assert "Crashed: 1." in pages.footer(table, runs)
    monkeypatch.setattr(running, "run_case", lambda *_: runs.each[1] | {"seconds": 99})
    again = running.run_table(table, cases, tmp_path)
    assert again["seconds"].tolist() == [99, runs["seconds"][1]]


@pytest.mark.parametrize(("limit", "gigabytes", "seconds"), [("memory", 1e-4, 60), ("time", 6, 0)])
def test_a_case_is_ended_at_its_limits(limit, gigabytes, seconds, monkeypatch):
    monkeypatch.setattr(running, "START_UP", seconds)
    figures = running.run_case(TINY, gigabytes)
    assert (figures["breach"], figures["proved"]) == (limit, False)


def test_a_worst_figure_is_never_rounded_down():
    assert [number(1.21), number(1.21, up=True), number(1.2, up=True)] == ["1.2", "1.3", "1.2"]
    assert [percent(0.0271, up=True), percent(-1e-12), percent(15.45)] == ["2.8%", "0%", "1,500%"]
