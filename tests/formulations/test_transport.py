import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from otmodel.formulations.ranges import cell_ranges
from otmodel.methods.build import full_problem
from otmodel.milp.narrowing import with_load_ranges


def instance(points=11, split=False, max_users=None):
    users = otmodel.Users(np.random.default_rng(0).uniform(0, 900, (points, 2)))
    sites = [[0, 0], [900, 0], [400, 800]]
    fleet = otmodel.Fleet.fixed(sites, bandwidth=points * 2e5, max_users=max_users)
    return otmodel.Instance(users, fleet, split=split)


@pytest.mark.parametrize(
    ("posed", "loads"),
    [
        (instance(split=True), [11 / 3] * 3),
        (instance(split=True, max_users=[2, 9, 9]), [2, 4.5, 4.5]),
        (instance(), [4, 4, 3]),
        (instance(max_users=[9, 2.5, 9]), [5, 2, 4]),
    ],
)
def test_default_loads_are_as_equal_as_they_can_be(posed, loads):
    shares = otmodel.solve_model(posed, otmodel.build(posed, "transport")).solution.shares
    assert shares.totals(posed.users.weights, 3) == pytest.approx(loads)


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ([5, 6], "each of 3"),
        ([12, -1, 0], "0 or more"),
        ([np.nan, 5, 6], "0 or more"),
        ([4, 4, 4], "sum to 12"),
        ([3.5, 3.5, 4], "multiples of 1"),
    ],
)
def test_impossible_loads_are_refused(loads, message):
    with pytest.raises(otmodel.InputError, match=message):
        otmodel.build(instance(), "transport", loads=loads)


def test_the_duals_at_the_best_loads_are_the_lemma_1_prices():
    posed = instance(points=2500, split=True)
    problem, shares = full_problem(posed), otmodel.solve(posed, gap=1e-7).solution.shares
    loads = problem.loads(shares)
    model = otmodel.build(posed, "transport", loads=loads)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("appsi_highs").solve(model)
    duals = [
        model.dual[model.uav[reach.uav].at_load] * model.watts_per_unit / reach.load_unit
        for reach in cell_ranges(with_load_ranges(problem))
    ]
    crowding = problem.cost.slope(loads) * problem.loss_sums(shares)
    # With finitely many points the optimum lies at a kink, where the duals have some play.
    assert np.ptp(duals + crowding) < 0.05 * np.ptp(crowding)
