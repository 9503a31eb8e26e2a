"""Load or compile every kernel before a clock starts."""

from dataclasses import replace
from functools import cache

import numpy as np

from otmodel.association.bound.bundle import Bundle
from otmodel.association.node import Node
from otmodel.association.posing import pose
from otmodel.association.reduction import reduce
from otmodel.association.search.lemma1 import lemma1_cells
from otmodel.deployment.search.layout import Terrain
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.users import Users
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import announcing_compilation
from otmodel.runtime.workers import Workers


@cache
def warm_up() -> None:
    """Run each kernel once, on a problem of three points."""
    positions, clock, workers = np.array([[0.0, 0, 1], [2, 0, 1]]), Clock(np.inf), Workers()
    users = Users([[0, 0], [1, 0], [3, 0]], [1, 2, 3])
    instance = Instance(users, Fleet.free(2, altitude=1))
    with announcing_compilation():
        problem = pose(instance, positions, workers).problem
        lemma1_cells(replace(problem, split=True, max_load=np.array([1.5, 6])), clock, workers)
        cells = lemma1_cells(problem, clock, workers)
        problem = replace(problem, ceiling=2 * cells.power)
        for whole in (False, True):
            bundle = Bundle(problem, Node.root(problem, cells, workers).dual, 1e-30, whole, workers)
            bundle.step()
        reduce(problem, bundle.best, workers)
        Terrain(instance).settled(positions, clock)
