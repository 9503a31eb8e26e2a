import numpy as np
import pytest

import otmodel
from otmodel.library.families import city
from otmodel.location.starts import equal_subareas
from tests.scenario import paper_instance


def test_equal_subareas_are_the_papers_two_halves():
    instance = paper_instance(0.01, otmodel.Fleet.free(2))
    assert equal_subareas(instance).tolist() == [[-247.5, 0, 200], [247.5, 0, 200]]


@pytest.mark.parametrize("location", ["exact", "centroid", "newton"])
def test_the_alternation_ends_below_its_first_cells(location):
    instance = city(80, 4, 2, weighted=True, free=True)
    first = otmodel.solve(instance.at(equal_subareas(instance)), method="lemma1")
    result = otmodel.solve(instance, method="alternate", location=location)
    assert result.power < 0.9 * first.power
    assert result.power == pytest.approx(min(step.power for step in result.history), rel=1e-12)


def test_an_idle_uav_is_revived():
    users = otmodel.Users([[0, 0], [2, 0], [10, 0], [12, 0]])
    radio = otmodel.Radio("free-space", "constant", noise=1)
    instance = otmodel.Instance(users, otmodel.Fleet.free(2, altitude=0), radio)
    start = np.array([[6, 0, 0], [1e4, 0, 0]])
    assert otmodel.solve(instance, method="alternate", start=start).power == pytest.approx(4)
