from dataclasses import replace

import numpy as np
import pytest

from otmodel import InputError, assignment_model
from otmodel.milp.answers import read_shares, set_start
from otmodel.problem.shares import Shares
from tests.enumeration import tiny_instance
from tests.milp.problems import cell_problem


def read_back(problem, table):
    model = assignment_model(problem)
    set_start(model, problem, Shares.from_table(np.array(table, dtype=float)))
    return read_shares(model, problem)


def test_an_overload_passes_along_a_chain_of_full_uavs():
    problem = replace(
        cell_problem(tiny_instance(0, split=True, uavs=3, points=2)),
        weights=np.array([2.0, 2.0]),
        allowed=np.array([[True, False], [True, True], [False, True]]),
        max_load=np.array([1.0, 2.0, 3.0]),
    )
    shares = read_back(problem, [[0.5 + 1e-7, 0], [0.5 - 1e-7, 0.5 + 1e-7], [0, 0.5 - 1e-7]])
    assert (problem.loads(shares) <= problem.max_load).all()
    assert problem.loads(shares) == pytest.approx([1, 2, 1], abs=1e-11)
    assert problem.allowed[shares.uav, shares.point].all()


def test_binaries_are_rounded_but_real_fractions_are_refused():
    problem = cell_problem(tiny_instance(0, uavs=2, points=2))
    assert read_back(problem, [[1 - 1e-6, 1e-6], [1e-6, 1]]).fraction.tolist() == [1, 1]
    with pytest.raises(InputError, match="must be whole"):
        read_back(problem, [[0.5, 0], [0.5, 1]])
    with pytest.raises(InputError, match="unserved"):
        read_back(problem, [[0, 0], [0, 1]])
