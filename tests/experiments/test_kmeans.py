"""The optimal quantisers of the normal distribution, which are k-means optima on a line."""

import numpy as np
import pytest

import otmodel

# The least mean squared errors in J. Max, "Quantizing for minimum distortion" (1960), table I,
# taken second-hand, to four digits. The first is 1 − 2/π.
OPTIMA = {2: 0.3634, 3: 0.1902, 4: 0.1175}
# Covers those digits, and the grid in place of the density.
ACCURACY = 1e-3


@pytest.mark.parametrize(("clusters", "optimum"), OPTIMA.items())
def test_the_published_optimum_is_found_and_the_bound_stays_below_it(clusters, optimum):
    x = np.linspace(-5, 5, 400)
    users = otmodel.Users(np.column_stack([x, 0 * x]), np.exp(-(x**2) / 2)).scaled_to(1)
    radio = otmodel.Radio("free-space", "constant", noise=1)
    instance = otmodel.Instance(users, otmodel.Fleet.free(clusters, altitude=0), radio)
    result = otmodel.solve(instance, prove=True, gap=ACCURACY, time_limit=120)
    assert result.status == "optimal"
    assert result.power == pytest.approx(optimum, rel=ACCURACY)
    assert result.lower_bound <= optimum * (1 + ACCURACY)
