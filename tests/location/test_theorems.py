import numpy as np
import pytest
from scipy.optimize import minimize

import otmodel
from otmodel.location.cell import Cell
from otmodel.location.descent import Group
from otmodel.location.theorem2 import cubic, newton_root


@pytest.fixture(scope="module")
def cell():
    """The western half of the paper's scenario."""
    hotspot = otmodel.Gaussian((-100, 100), 100)
    users = otmodel.users_from_density(hotspot, (-500, -250, 0, 250), 1, grid=(25, 25))
    return Cell(users.xy.T, users.weights, otmodel.Channel())


def surrogate(cell, ground, h):
    """The paper's fit of the line of sight, put into its path loss."""
    squared = cell.distances(ground) ** 2
    los = (-1e-11 * h**2 + 15e-9 * h - 57e-7) * squared + 2.37e-7 * h**2 - 5.24e-4 * h + 1.32
    return cell.weights @ ((squared + h**2) * (los + 100 * (1 - los)))


def surrogate_gradient(cell, ground, h):
    steps = 1e-2 * np.eye(2)
    return [(surrogate(cell, ground + s, h) - surrogate(cell, ground - s, h)) / 2e-2 for s in steps]


def optimum(cell, h):
    return Group([cell], (h, h), free_ground=True).descend(np.array([[-400.0, -200.0, h]]))[0]


def centroid_excess(cell, h):
    return cell.cost(np.append(cell.centroid, h)) / cell.cost(optimum(cell, h)) - 1


@pytest.mark.parametrize("h", [100, 200, 400, 1500])
def test_the_cubics_of_theorem_2_are_the_gradient_of_its_surrogate(cell, h):
    at, (x, y) = np.array([-210.0, 35.0]), cell.xy
    g1 = np.polyval(cubic(x, (y - at[1]) ** 2, cell.weights, h), at[0])
    g2 = np.polyval(cubic(y, (x - at[0]) ** 2, cell.weights, h), at[1])
    assert [g1, g2] == pytest.approx(surrogate_gradient(cell, at, h), rel=1e-6)


@pytest.mark.parametrize("h", [100, 200, 400])
def test_newton_finds_a_stationary_point_of_the_surrogate(cell, h):
    assert surrogate_gradient(cell, newton_root(cell, h), h) == pytest.approx([0, 0], abs=1e-4)


def test_newton_refuses_a_channel_that_it_was_not_fitted_to(cell):
    with pytest.raises(otmodel.InputError, match="fitted"):
        newton_root(Cell(cell.xy, cell.weights, otmodel.Channel.named("urban")), 200)


def test_theorem_1_holds_near_the_ground_where_few_links_are_clear(cell):
    assert optimum(cell, 1e-3)[:2] == pytest.approx(cell.centroid, abs=1e-3)
    assert cell.channel.los_probability(0) == pytest.approx(0.018, abs=5e-4)


def test_from_high_up_the_centroid_is_nearly_free_but_the_optimum_is_the_median(cell):
    excess = [centroid_excess(cell, h) for h in (400, 4e3, 4e4, 4e5)]
    assert excess == sorted(excess, reverse=True)
    assert excess[-1] < 1e-6
    median = minimize(
        lambda p: cell.weights @ cell.distances(p), cell.centroid, method="Nelder-Mead"
    )
    assert np.hypot(*(median.x - cell.centroid)) > 5
    assert optimum(cell, 4e5)[:2] == pytest.approx(median.x, abs=0.2)
