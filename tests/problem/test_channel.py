from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import otmodel
from otmodel import Channel, InputError
from otmodel.problem.channel import CHANNELS


@pytest.mark.parametrize(
    ("r", "h", "loss"),
    [
        (0, 200, 41835.05453),
        (250, 200, 2827122.95),
        (1000, 100, 97378046.97),
        (100, 0, 982600.6104),
    ],
)
def test_path_loss_matches_values_computed_apart(r, h, loss):
    assert Channel().path_loss(r, h) == pytest.approx(loss, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "degrees"),
    [("suburban", 20.34), ("urban", 42.44), ("dense-urban", 54.62), ("high-rise", 75.52)],
)
def test_best_elevations_are_those_of_al_hourani(name, degrees):
    channel = replace(Channel.named(name), averaging="db")
    best = minimize_scalar(
        lambda angle: channel.path_loss(1, np.tan(np.radians(angle))), bounds=(15, 89)
    )
    assert best.x == pytest.approx(degrees, abs=0.01)


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize(("averaging", "exponent"), [("linear", 2), ("db", 2.7)])
def test_slopes_match_differences(name, averaging, exponent):
    channel = replace(Channel.named(name), averaging=averaging, exponent=exponent)
    r, h, step = np.array([30.0, 200, 900]), 150.0, 1e-4
    _, by_r, by_h = channel.path_loss_slopes(r, h)
    loss = channel.path_loss
    assert by_r == pytest.approx((loss(r + step, h) - loss(r - step, h)) / (2 * step), rel=1e-6)
    assert by_h == pytest.approx((loss(r, h + step) - loss(r, h - step)) / (2 * step), rel=1e-6)


@pytest.mark.parametrize(
    "fields", [{"c": -1}, {"d": np.nan}, {"los_db": 30}, {"exponent": 0}, {"averaging": "mean"}]
)
def test_impossible_channels_are_refused(fields):
    with pytest.raises(InputError):
        Channel(**fields)


class Directional(otmodel.Channel):
    def path_loss(self, r, h):
        return (np.square(r) + np.square(h)) ** 1.5 / (10 * h)


def directional(fleet, kind=Directional):
    users = otmodel.Users(np.random.default_rng(0).uniform(0, 1000, (8, 2)))
    return otmodel.Instance(users, fleet, otmodel.Radio(kind(0, 0, 0, 0), "constant", noise=1))


@pytest.mark.parametrize("sites", [None, [[0, 0], [900, 900]]])
def test_a_subclass_is_bounded_by_its_own_formula(sites):
    fleet = otmodel.Fleet.fixed(sites, altitude=(30, 600)) if sites else otmodel.Fleet.free(2)
    result = otmodel.solve(directional(fleet), gap=0.05)
    assert 0.9 * result.power < result.lower_bound < result.power


def test_a_subclass_is_proved_at_given_sites_and_stored_as_its_table(tmp_path):
    instance = directional(otmodel.Fleet.fixed([[0, 0, 50], [900, 900, 400]]))
    least = instance.path_loss(instance.fleet.sites).min(axis=0).sum()
    result = otmodel.solve(instance)
    assert (1 - 1e-4) * result.power <= result.lower_bound <= least
    otmodel.write_instance(instance, tmp_path / "antenna.toml")
    stored = otmodel.read_instance(tmp_path / "antenna.toml")
    assert otmodel.solve(stored).power == pytest.approx(result.power, rel=1e-12)


def test_a_subclass_with_negative_losses_is_refused():
    class Signed(otmodel.Channel):
        def path_loss(self, r, h):
            return r - h

    with pytest.raises(otmodel.InputError, match="0 or more"):
        otmodel.solve(directional(otmodel.Fleet.fixed([[0, 0, 900], [9, 9, 900]]), Signed))
