"""The paper's scenario, and the ways in which the paper solves it."""

from functools import cache

import numpy as np

import otmodel

AREA = (-500, -250, 500, 250)
HOTSPOT = (-100, 100)
USERS = 200
GRID = (100, 50)
RHO = 0.01  # per metre
ALTITUDES = (100, 2000)

# The paper gives no noise power. This one, in W, is the best single fit to the powers it quotes.
NOISE = 3.5e-8
GAP = 1e-6


def sites(h1: float = 200, h2: float = 200) -> list[list[float]]:
    """The centres of the two equal subareas."""
    return [[-250, 0, h1], [250, 0, h2]]


def hotspot(
    fleet: otmodel.Fleet, rho: float = RHO, *, grid: tuple[int, int] = GRID, points: int = 0
) -> otmodel.Instance:
    """The density on a grid of split points, or as whole `points` of equal weight."""
    density = otmodel.Gaussian(HOTSPOT, 1 / rho) if rho > 0 else otmodel.Uniform()
    layout = {"equal_weight_points": points} if points else {"grid": grid}
    users = otmodel.users_from_density(density, AREA, USERS, **layout)
    return otmodel.Instance(users, fleet, otmodel.Radio(noise=NOISE), split=not points)


def per_user(result: otmodel.Result) -> float:
    """The paper's P_t, in W."""
    return result.power / USERS


def score(result: otmodel.Result):
    """Each UAV's load, loss sum and power."""
    return otmodel.evaluate(result.instance, result.solution.positions, result.solution.shares)


def voronoi(rho: float) -> otmodel.Result:
    return otmodel.solve(hotspot(otmodel.Fleet.fixed(sites()), rho), method="voronoi")


def association_only(rho: float = RHO, h1: float = 200, h2: float = 200) -> otmodel.Result:
    """The best cells, with the UAVs held over their subareas."""
    return otmodel.solve(hotspot(otmodel.Fleet.fixed(sites(h1, h2)), rho), gap=GAP)


@cache
def on_200_points(rho: float, method: str) -> otmodel.Result:
    """Cells for whole points of one user each."""
    return otmodel.solve(hotspot(otmodel.Fleet.fixed(sites()), rho, points=USERS), method=method)


def altitude_only(*, common: bool) -> otmodel.Result:
    """The best altitudes and cells, with the UAVs held over their subareas."""
    fleet = otmodel.Fleet.fixed(sites(), altitude=ALTITUDES, common_altitude=common)
    return otmodel.solve(hotspot(fleet), gap=GAP, prove=False)


def location_only(rho: float = RHO, altitude=ALTITUDES, rule: str = "exact") -> otmodel.Result:
    """The best positions for the two subareas.

    A location step never takes a worse position, so the UAVs start far outside the area: there
    is then nothing for a poor `rule` to hide behind.
    """
    instance = hotspot(otmodel.Fleet.free(2, altitude=altitude), rho)
    far = [[-1e4, 0, np.min(altitude)], [1e4, 0, np.min(altitude)]]
    halves = otmodel.Solution(far, instance.users.xy[:, 0] > 0)
    return otmodel.solve(instance, method="location", start=halves, location=rule)


def alternation(rho: float = RHO, altitude=ALTITUDES) -> otmodel.Result:
    """The paper's algorithm, which begins by placing the UAVs for the two subareas."""
    placed = location_only(rho, altitude)
    return otmodel.solve(placed.instance, method="alternate", start=placed.solution)


@cache
def joint(rho: float = RHO, altitude=ALTITUDES) -> otmodel.Result:
    """Positions and cells together."""
    instance = hotspot(otmodel.Fleet.free(2, altitude=altitude), rho)
    return otmodel.solve(instance, gap=GAP, prove=False)
