"""What a link falls short of the greatest utility, as a toll that does not grow with the load.

The utility is u_max·Σ w less a cost, in which a user of path loss L pays the toll u_max − u(L), and
one who is left out pays u_max. A toll only lowers the user's price. A box takes each user's least
toll as a constant, so the corner lemma holds as it is, and the error is of first order.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.extremes import Shortfall
from otmodel.problem.instance import Instance
from otmodel.problem.objectives import Utility
from otmodel.problem.tracing import NotEnclosed, enclose
from otmodel.runtime.kernels import inlined

# The table has BINS steps of the loss from LEAST_LOSS on, of which PER_LOG make up a factor e. It
# covers the rest in TAIL steps.
LEAST_LOSS, BINS, PER_LOG, TAIL = 1e-4, 24_000, 400.0, 600
# Proof constant: covers the rounding of a logarithm, in bins.
BIN_MARGIN = 1e-6

_KNOWN: WeakKeyDictionary[Instance, "Tolls"] = WeakKeyDictionary()


class Tolls(NamedTuple):
    """No link is worth more than `most`, and none from bin k on has a toll below `least[k]`.

    The table is empty if the objective is no `Utility`.
    """

    most: float
    least: Floats

    @staticmethod
    def of(instance: Instance) -> "Tolls":
        """Tabulate the instance's tolls by interval arithmetic, or raise `NotEnclosed`."""
        if not isinstance(utility := instance.objective, Utility):
            return NO_TOLLS
        if instance not in _KNOWN:
            _KNOWN[instance] = _tabulated(utility, Shortfall.of(instance))
        return _KNOWN[instance]


NO_TOLLS = Tolls(0.0, np.zeros(0))


def has_tolls(instance: Instance) -> bool:
    """Tell whether the boxes can bound the instance's `Utility` within all its rules.

    A toll per unit of load must fall with the demand as the loss does, and no row counts a share.

    The tolls are tabulated anew, since a function may change between two solves.
    """
    _KNOWN.pop(instance, None)
    if (instance.users.has_demand and instance.radio.is_per_hertz) or 0 < instance.serve < 1:
        return False
    try:
        return len(Tolls.of(instance).least) > 0
    except NotEnclosed:
        return False


def greatest_value(instance: Instance) -> float:
    """Compute the load served, or the utility, if every user had the best of links."""
    if isinstance(instance.objective, Utility):
        return Tolls.of(instance).most * instance.users.total
    return float(instance.users.loads.sum())


@inlined
def toll_at(tolls: Tolls, loss: float) -> float:
    """Bound from below the toll of a user whose path loss is `loss` or more."""
    if len(tolls.least) == 0 or not loss > LEAST_LOSS:
        return 0.0
    return float(tolls.least[int(min(PER_LOG * math.log(loss / LEAST_LOSS), BINS))])


def _tabulated(utility: Utility, shortfall: Shortfall) -> Tolls:
    if shortfall.doubt is not None:
        raise NotEnclosed(shortfall.doubt)
    edges = LEAST_LOSS * np.exp((np.arange(BINS + 1) - BIN_MARGIN) / PER_LOG)
    edges = np.r_[edges, np.geomspace(2 * edges[-1], 1e308, TAIL), np.finfo(float).max]
    rectangles = np.array([[edges[:-1], edges[1:]], np.zeros((2, len(edges) - 1))])
    highs = np.nan_to_num(enclose(lambda r, _: utility.function(r), rectangles).high, nan=np.inf)
    from_there_on = np.maximum.accumulate(highs[::-1])[::-1][: BINS + 1]
    return Tolls(shortfall.most, (shortfall.most - from_there_on).clip(min=0))
