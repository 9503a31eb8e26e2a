import csv

import pandas as pd
import pytest

import otmodel
from otmodel.io.atomic import inert
from otmodel.library import best_known
from otmodel.report.spreadsheet import write_table

FORMULAS = ["=1+1", "  =1+1", "@SUM(A1)", " +A1", "-2+3", "\tA1"]


@pytest.mark.parametrize("text", ["", "a=b", "-2.5", " +1e-3 ", "-0,5", "-", "'=1+1"])
def test_other_text_is_left_alone(text):
    assert inert(text) == text


def test_a_table_keeps_formulas_as_text_and_numbers_as_numbers(tmp_path):
    table = pd.DataFrame({"note": [*FORMULAS, None], "power": -0.5})
    write_table(table.assign(nodes=pd.array([3] * 6 + [None], "Int64")), tmp_path / "a.csv")
    _, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert rows == [*([f"'{text}", "-0.5", "3"] for text in FORMULAS), ["", "-0.5", ""]]


def test_a_label_in_the_best_known_values_stays_text(tmp_path):
    name = "city-n50-k2-e2-s1"
    solution = otmodel.read_solution(best_known.solution_path(name), otmodel.load_instance(name))
    assert best_known.record(tmp_path, name, solution, " =1+1")
    assert best_known.record(tmp_path, name, solution, "other", bound=0.0)
    assert best_known.read_table(tmp_path)[name].method == "' =1+1"
