"""A utility as a link function of least cost, against closed forms."""

import numpy as np
import pytest

import otmodel
from otmodel.problem.extremes import Shortfall
from otmodel.problem.tracing import NotEnclosed, enclose
from tests.link_functions import ring

USERS = otmodel.Users([(0, 0), (300, 40), (90, 700)])
RECTANGLE = np.array([[[100.0], [101.0]], [[200.0], [201.0]]])


def rate(loss):
    return np.log2(1 + 1e6 / loss)


def instance_of(utility=rate, channel="paper", max_loss=None, **fleet):
    fleet, objective = otmodel.Fleet.free(2, **fleet), otmodel.Utility(utility)
    radio = otmodel.Radio(channel)
    return otmodel.Instance(
        USERS, fleet, radio, max_loss=max_loss, objective=objective, as_given=True
    )


@pytest.mark.parametrize(
    ("channel", "least_loss"),
    [("paper", otmodel.Channel().path_loss(0, 100)), (ring, 2 * 100**2)],
)
def test_the_greatest_utility_is_just_above_that_of_the_best_link(channel, least_loss):
    assert 1 <= Shortfall.of(instance_of(channel=channel)).most / rate(least_loss) < 1.002


def test_a_low_existing_station_sets_the_greatest_utility():
    shortfall = Shortfall.of(instance_of(existing=otmodel.Fleet.fixed([(0, 0, 20)])))
    assert shortfall.most == pytest.approx(rate(otmodel.Channel().path_loss(0, 20)))


def test_the_shortfall_is_what_a_link_lacks_and_inf_beyond_the_greatest_loss():
    shortfall = Shortfall.of(instance_of(max_loss=60))
    r, h = np.linspace(0, 900, 50), np.full(50, 300.0)
    losses = otmodel.Channel().path_loss(r, h)
    expected = np.where(losses <= 1e6, shortfall.most - rate(losses), np.inf)
    assert 0 < np.isinf(expected).sum() < 50
    assert shortfall(r, h) == pytest.approx(expected)
    assert enclose(shortfall, RECTANGLE).error < 1e-3


@pytest.mark.parametrize(
    ("instance", "reason"),
    [
        (instance_of(lambda loss: rate(np.asarray(loss))), "plain array"),
        (instance_of(altitude=(0, 500)), "no greatest value"),
    ],
)
def test_a_greatest_utility_without_proof_serves_a_search_but_no_bound(instance, reason):
    shortfall = Shortfall.of(instance)
    assert 0 < shortfall(np.array([50.0]), np.array([100.0])) < shortfall.most < np.inf
    with pytest.raises(NotEnclosed, match=reason):
        enclose(shortfall, RECTANGLE)
