"""Results with nearest-UAV cells, made without a solver."""

import numpy as np
from scipy.spatial import KDTree

import otmodel
from otmodel.problem.options import Options
from otmodel.problem.result import Progress
from otmodel.problem.users import Frame

PARIS = Frame("EPSG:4326", 2.35, 48.85)


def nearest_result(points, uavs, frame=PARIS, name=""):
    rng = np.random.default_rng(1)
    users = otmodel.Users(rng.uniform(-1500, 1500, (points, 2)), rng.uniform(1, 2, points), frame)
    positions = np.column_stack([users.xy[:uavs], np.full(uavs, 200)])
    instance = otmodel.Instance(users.scaled_to(200), otmodel.Fleet.fixed(positions), name=name)
    solution = otmodel.Solution(positions, KDTree(positions[:, :2]).query(users.xy)[1])
    power = otmodel.evaluate(instance, positions, solution.shares).power
    history = (Progress(0.1, 2 * power, None), Progress(0.5, power, 0.9 * power))
    figures = {"power": power, "lower_bound": 0.9 * power, "voronoi_power": power}
    return otmodel.Result(
        instance, Options(), "feasible", "time", 1.0, solution, history=history, **figures
    )


def by_hand(instance, positions, assignment, **figures):
    solution = otmodel.Solution(positions, assignment)
    scored = otmodel.evaluate(instance, positions, solution.shares)
    assert scored.feasible
    return otmodel.Result(
        instance, Options(), "feasible", "time", 1.0, solution, scored.power, **figures
    )


def village(names=("Church", "School"), split=False):
    """A mast and one of three candidates, with every rule. The last two points are left out.

    With `split`, half of point 3 is served too. L is the squared distance: 2,500 and 16,900 m² to
    the mast, and 40,000 and 14,400 m² to the UAV.
    """
    xy = [[0, 0], [0, 120], [1000, 160], [1000, 0], [3000, 0]]
    users = otmodel.Users(xy, [10, 20, 30, 4, 2], PARIS, demand=[1, 2, 1, 1, 1])
    mast = otmodel.Fleet.fixed([[0, 0, 50]], bandwidth=10e6, max_power=20, names=names[:1])
    fleet = otmodel.Fleet.among(
        [[500, 0, 120], [1000, 0, 120], [2000, 0, 120]],
        1,
        bandwidth=20e6,
        max_power=0.5,
        existing=mast,
        names=["Barred", names[1], "Spare"],
        no_fly=[[400, -200], [600, -200], [600, 200], [400, 200]],
        fly_within=[[-100, -300], [2500, -300], [2500, 300], [-100, 300]],
    )
    radio = otmodel.Radio("free-space", rate=1e6, frequency=2e9, noise_figure=7)
    instance = otmodel.Instance(users, fleet, radio, split, serve=0.9, max_range=500)
    table = [[1, 1, 0, 0, 0], [0, 0, 1, 0.5 * split, 0]]
    return by_hand(instance, [[0, 0, 50], [1000, 0, 120]], table)


def relayed():
    """An idle mast that feeds two UAVs in a line, and a third UAV that stays on the ground."""
    users, mast = otmodel.Users([[500, 0], [1000, 0]], frame=PARIS), [0, 0, 30]
    sites = [[500, 0, 80], [1000, 0, 120], [0, 500, 60]]
    fleet = otmodel.Fleet.fixed(sites, backhaul_range=600, existing=otmodel.Fleet.fixed([mast]))
    return by_hand(otmodel.Instance(users, fleet, split=True), [mast, *sites], [1, 2])
