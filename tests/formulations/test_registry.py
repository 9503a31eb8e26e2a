import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from otmodel import InputError
from otmodel.formulations.product import Product
from otmodel.formulations.registry import FORMULATIONS, choose_formulation, find_formulation
from otmodel.library.families import city
from tests.enumeration import tiny_instance
from tests.milp.problems import cell_problem


def problem(weights, split=False):
    posed = cell_problem(tiny_instance(0, points=3, split=split))
    return replace(posed, weights=np.array(weights), cost=replace(posed.cost, name="shannon"))


def test_the_table_loads_no_pyomo():
    code = "import sys, otmodel.formulations.registry; sys.exit('pyomo' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_names_classes_objects_and_modules_resolve():
    assert [find_formulation(name).name for name in FORMULATIONS] == list(FORMULATIONS)
    for choice in (Product, Product(), "otmodel.formulations.product:Product"):
        assert isinstance(find_formulation(choice), Product)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("level", "did you mean 'levels'"),
        ("math:pi", "not a formulation"),
        (int, "not a formulation"),
    ],
)
def test_anything_else_is_refused(choice, message):
    with pytest.raises(InputError, match=message):
        find_formulation(choice)


@pytest.mark.parametrize(
    ("posed", "name"),
    [
        (problem([1.0, 2, 1]), "levels"),
        (problem([0.1, 0.1, 0]), "levels"),
        (problem([1.0, 2000, 1]), "product"),
        (problem([1.5, 2, 1]), "product"),
        (problem([1.0, 1, 1], split=True), "piecewise"),
        (cell_problem(city(50, 3, 2, weighted=True)), "product"),
        (cell_problem(city(50, 3, 5, weighted=True)), "piecewise"),
    ],
)
def test_the_default_suits_the_problem(posed, name):
    assert choose_formulation(None, posed).name == name


def test_a_mismatch_names_a_formulation_that_fits():
    with pytest.raises(InputError, match="any weight: try product"):
        choose_formulation("levels", problem([1.5, 2, 1]))
    with pytest.raises(InputError, match="split points: try piecewise"):
        choose_formulation("product", problem([1.0, 1, 1], split=True))
