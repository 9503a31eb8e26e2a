from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import otmodel
from otmodel.library.families import city
from otmodel.location.cell import Cell
from otmodel.location.step import relocate


def one_cell(xy, weights=None, altitude=(100, 2000), channel="paper"):
    fleet = otmodel.Fleet.free(1, altitude=altitude)
    radio = otmodel.Radio(channel, "constant", noise=1)
    return otmodel.Instance(otmodel.Users(xy, weights), fleet, radio)


def placed(instance, start, **options):
    return relocate(instance, otmodel.Solution([start], np.zeros(len(instance.users))), **options)[
        0
    ]


def cost(instance, position):
    return float(instance.path_loss([position])[0] @ instance.users.weights)


def nearest_cells(instance, positions):
    return otmodel.Solution(positions, instance.path_loss(positions).argmin(axis=0))


def simplex_polish(objective, start):
    """The least value that a method without gradients finds from `start`."""
    options = {"xatol": 1e-7, "fatol": 1e-13 * objective(start), "maxfev": 1500}
    return minimize(objective, start, method="Nelder-Mead", options=options).fun


@pytest.mark.parametrize("averaging", ["linear", "db"])
def test_gradient_matches_differences(averaging):
    rng = np.random.default_rng(0)
    channel = otmodel.Channel(exponent=2.7, averaging=averaging)
    cell = Cell(rng.uniform(0, 500, (2, 30)), rng.uniform(1, 3, 30), channel)
    at = np.array([120.0, 300.0, 180.0])
    differences = [
        (cell.cost(at + step) - cell.cost(at - step)) / 2e-3 for step in 1e-3 * np.eye(3)
    ]
    assert cell.cost_and_gradient(at)[1] == pytest.approx(differences, rel=1e-6)


def test_restarts_escape_the_worse_of_two_minima():
    instance = one_cell([[0, 0], [500, 0]], [0.99, 0.01])
    near = placed(instance, [40, 0, 100], thorough=False)
    assert cost(instance, near) == pytest.approx(223830.6749, rel=1e-9)
    assert cost(instance, placed(instance, near)) == pytest.approx(220510.323, rel=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_no_nearby_position_is_cheaper(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([2, 3, 8, 60])
    xy = rng.normal(0, rng.choice([3, 60, 400]), (count, 2))
    channel = str(rng.choice(["paper", "suburban", "dense-urban", "high-rise"]))
    instance = one_cell(xy, rng.lognormal(0, 2, count), channel=channel)
    best = placed(instance, [900, -900, 1500])
    truth = simplex_polish(lambda p: cost(instance, [*p[:2], p[2].clip(100, 2000)]), best + 0.5)
    assert cost(instance, best) <= truth * (1 + 1e-10)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e7)])
def test_scale_and_origin_do_not_matter(scale, shift):
    xy = city(300, 1, 2).users.xy
    plain = one_cell(xy)
    moved = one_cell(scale * xy + shift, altitude=(100 * scale, 2000 * scale))
    found = cost(moved, placed(moved, [0, 0, 200 * scale]))
    assert found == pytest.approx(scale**2 * cost(plain, placed(plain, [0, 0, 200])), rel=1e-10)


def test_a_large_cell_is_finished_on_all_of_its_points():
    instance = one_cell(city(5000, 1, 2).users.xy)
    best = placed(instance, [0, 0, 2000])
    assert cost(instance, best) <= simplex_polish(lambda p: cost(instance, p), best) * (1 + 1e-10)


@pytest.mark.parametrize("copies", [1, 2000])
@pytest.mark.parametrize("lowest", [0, 100])
def test_users_at_one_place_get_the_uav_right_above(copies, lowest):
    instance = one_cell([[7.1, 9.3]] * copies, altitude=(lowest, 2000))
    assert placed(instance, [500, 0, 800]) == pytest.approx([7.1, 9.3, lowest])


@pytest.mark.parametrize("rule", ["exact", "centroid", "newton"])
@pytest.mark.parametrize("thorough", [False, True])
@pytest.mark.parametrize("altitude", [200, (150, 400)])
@pytest.mark.parametrize("kind", ["free", "fixed"])
def test_no_uav_gets_worse_and_the_fleet_is_honoured(rule, thorough, altitude, kind):
    base = city(120, 3, 2, weighted=True)
    start = np.vstack([base.fleet.sites, [9e3, 9e3, 200]])
    fleet = getattr(otmodel.Fleet, kind)(4 if kind == "free" else start, altitude=altitude)
    instance = replace(base, fleet=fleet)
    cells = nearest_cells(instance, start)
    positions = relocate(instance, cells, rule=rule, thorough=thorough)
    before, after = (otmodel.evaluate(instance, at, cells.shares) for at in (start, positions))
    assert after.feasible
    assert (after.powers <= before.powers).all()
    assert (positions[3] == start[3]).all()
    assert after.power < before.power or altitude == 200


@pytest.mark.parametrize("kind", ["free", "fixed"])
def test_a_common_altitude_minimises_the_total_power(kind):
    base = city(150, 2, 5)
    start = np.vstack([base.fleet.sites, [9e3, 9e3, 200]])
    fleet = getattr(otmodel.Fleet, kind)(
        3 if kind == "free" else start, altitude=(100, 2000), common_altitude=True, bandwidth=15e6
    )
    instance = replace(base, fleet=fleet)
    cells = nearest_cells(instance, start)
    positions = relocate(instance, cells)

    def power(change):
        moved = positions + np.array([0, 0, change[0]])
        moved[:2, :2] += change[1:].reshape(2, 2) * (kind == "free")
        return otmodel.evaluate(instance, moved, cells.shares).power

    assert otmodel.evaluate(instance, positions, cells.shares).feasible
    assert power(np.zeros(5)) <= simplex_polish(power, np.full(5, 3.0)) * (1 + 1e-10)


def test_split_points_count_by_their_fractions():
    instance = one_cell([[0, 0], [100, 0]], altitude=0, channel="free-space")
    instance = replace(instance, fleet=otmodel.Fleet.free(2, altitude=0), split=True)
    cells = otmodel.Solution([[0, 0, 0], [0, 0, 0]], [[1, 0.25], [0, 0.75]])
    assert relocate(instance, cells)[:, 0] == pytest.approx([20, 100])
