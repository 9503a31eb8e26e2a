from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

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
