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
    figures = {"power": power, "lower_bound": 0.9 * power, "voronoi_power": 4 * power}
    return otmodel.Result(
        instance, Options(), "feasible", "time", 1.0, solution, history=history, **figures
    )
