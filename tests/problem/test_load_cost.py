import numpy as np
import pytest

from otmodel.engine.subproblem.cost import Costs, load_cost, load_slope
from otmodel.problem.load_cost import LOAD_COSTS, LoadCost
from otmodel.problem.station_cost import StationCost

BANDWIDTH = np.array([50e6])


@pytest.mark.parametrize(
    ("name", "idle", "at_100"),
    [("shannon", 0, 3), ("shannon-density", 1e6 * np.log(2), 1.5e6), ("constant", 1, 1)],
)
def test_closed_forms(name, idle, at_100):
    assert LoadCost.of(name, 1e6, BANDWIDTH)[0]([0, 100]) == pytest.approx([idle, at_100])


@pytest.mark.parametrize("name", LOAD_COSTS)
@pytest.mark.parametrize("load", [0.01, 0.073, 1.0, 400.0])
def test_slopes_and_kernels_agree_with_the_cost(name, load):
    cost = LoadCost.of(name, 1e6, BANDWIDTH)[0]
    assert cost.slope(load) == pytest.approx((cost(load + 1e-3) - cost(load - 1e-3)) / 2e-3, 1e-7)
    arguments = (Costs.of(StationCost.of(name, 1e6, BANDWIDTH)), 0, load)
    assert load_cost(*arguments) == pytest.approx(cost(load), rel=1e-14)
    assert load_slope(*arguments) == pytest.approx(cost.slope(load), rel=1e-11)


def test_an_overflowing_cost_with_no_loss_costs_nothing():
    assert LoadCost.of("shannon", 1e6, BANDWIDTH)[0].power([1e9, 1e9], [0, 1]).tolist() == [
        0,
        np.inf,
    ]
