from dataclasses import replace

import numpy as np

from otmodel.milp.packing import find_packing
from otmodel.problem.options import Options
from otmodel.runtime.clock import Clock
from tests.enumeration import tiny_instance
from tests.milp.problems import cell_problem, enumerated


def tight_problem(seed):
    problem = cell_problem(tiny_instance(seed))
    fair = problem.weights.sum() / problem.uav_count
    return replace(problem, max_load=np.full(problem.uav_count, 1.08 * fair))


def test_a_packing_is_found_exactly_when_one_exists():
    verdicts = set()
    for seed in range(60):
        problem = tight_problem(seed)
        shares, impossible = find_packing(problem, Options(threads=1), Clock(600))
        assert impossible == (shares is None) == np.isinf(enumerated(problem)[1]).all()
        assert impossible or (problem.loads(shares) <= problem.max_load).all()
        verdicts.add(impossible)
    assert verdicts == {False, True}


def test_a_packing_that_fits_only_within_tolerance_is_impossible():
    problem = replace(
        cell_problem(tiny_instance(0, uavs=2, points=3)),
        weights=np.array([0.4, 0.6 + 1e-8, 0.9]),
        max_load=np.ones(2),
    )
    assert find_packing(problem, Options(threads=1), Clock(600)) == (None, True)


def test_no_time_proves_nothing():
    problem = replace(tight_problem(0), max_load=np.full(tight_problem(0).uav_count, np.inf))
    assert find_packing(problem, Options(threads=1), Clock(0)) == (None, False)
