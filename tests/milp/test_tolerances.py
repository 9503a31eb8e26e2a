"""Instances whose differences lie within HiGHS's tolerances, or beyond a model's range."""

import numpy as np
import pytest

import otmodel
from tests.enumeration import least_power


def nearly_equal_weights(seed):
    """They agree to about six digits, and the limits are those of one packing."""
    rng = np.random.default_rng(seed)
    weights = (np.rint(10 ** rng.uniform(5.5, 8)) + rng.integers(0, 20, 7)) / 10 ** (seed % 2 * 6)
    limits = np.bincount(rng.permutation(7) % 2, weights)
    sites = rng.uniform(0, 1000, (2, 2))
    fleet = otmodel.Fleet.fixed(sites, bandwidth=1e6 * weights.sum() / 4, max_users=limits)
    return otmodel.Instance(otmodel.Users(rng.uniform(0, 1000, (7, 2)), weights), fleet)


@pytest.mark.parametrize("seed", range(12))
def test_limits_met_exactly_lose_no_solution(seed):
    instance = nearly_equal_weights(seed)
    result = otmodel.solve(instance, reduce=False, gap=1e-8, time_limit=np.inf)
    truth = least_power(instance)
    assert result.status == "optimal"
    assert result.power == pytest.approx(truth, rel=1e-8, abs=0)
    assert (1 - 1e-8) * truth <= result.lower_bound <= truth


def test_a_packing_that_presolve_calls_infeasible_is_found():
    weights = 16069970 + np.array([19, 7, 13, 7, 15, 3, 1.0])
    xy = [[400, 500], [700, 900], [0, 100], [800, 900], [200, 300], [800, 400], [200, 800]]
    limits = np.bincount([1, 0, 0, 1, 1, 1, 0], weights)
    fleet = otmodel.Fleet.fixed([[0, 0], [900, 900]], bandwidth=1e14, max_users=limits)
    instance = otmodel.Instance(otmodel.Users(xy, weights), fleet)
    result, truth = otmodel.solve(instance, time_limit=np.inf), least_power(instance)
    assert result.power == pytest.approx(truth, rel=1e-4, abs=0)
    assert (1 - 1e-4) * truth <= result.lower_bound <= truth


@pytest.mark.parametrize("split", [False, True])
def test_a_huge_load_at_no_loss_gets_no_false_bound(split):
    users = otmodel.Users([[0, 0], [100, 0], [200, 0]], [1, 1.3, 1])
    sites = [[0, 0, 50], [0, 0, 0], [500, 0, 100]]
    fleet = otmodel.Fleet.fixed(sites, bandwidth=[1e7, 1e3, 1e7])
    instance = otmodel.Instance(users, fleet, split=split)
    result = otmodel.solve(instance, method="milp", time_limit=np.inf)
    assert result.status == "optimal"
    assert (1 - 1e-4) * result.power <= result.lower_bound <= least_power(instance)
    with pytest.raises(otmodel.InputError, match="no path loss"):
        otmodel.build(instance)
