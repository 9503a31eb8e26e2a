"""A call of each of this package's kernels, on three points."""

import numpy as np

from otmodel.covering import centres, places
from otmodel.covering.annealing import anneal
from otmodel.covering.prices import Ascent
from otmodel.covering.squares import Tiles
from otmodel.covering.weighting import Weighting
from otmodel.problem.airspace import Airspace
from otmodel.runtime.clock import Clock


def covering_kernels() -> None:
    """Load or compile the kernels, with the types that a solve gives them."""
    xy, loads, clock = np.array([[0.0, 0], [1, 0], [3, 0]]), np.ones(3), Clock(np.inf)
    tiles, start, rng = Tiles(xy, 2.0, Airspace()), np.arange(1), np.random.default_rng(0)
    sets = tiles.covered(tiles.search(loads, 0.0, 0.1, clock)[0]).undominated(clock)
    Ascent(loads, loads < 0, 1, loads).run(sets.matrix, sets.worths(loads))
    list(anneal(sets, loads, start, 1, 1.0, 1, rng))
    Weighting(sets, start, 1, rng).cover(1, clock)
    places._near(xy, xy, 1.0)
    centres.centre(xy, Airspace())
    centres._on_border(xy, np.array([[0.0, 0, 1, 1]]))
