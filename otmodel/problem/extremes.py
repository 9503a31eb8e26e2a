"""The least value of a function of (r, h) at any distance, and the most that a link is worth."""

from dataclasses import dataclass

import numpy as np

from otmodel.problem.arrays import LARGEST_COORDINATE, Bools, Floats, Ints
from otmodel.problem.channel import Channel
from otmodel.problem.instance import Instance
from otmodel.problem.links import REACH_TOLERANCE
from otmodel.problem.losses import LossFunction
from otmodel.problem.objectives import Utility
from otmodel.problem.tracing import Function, NotEnclosed, StandIn, enclose
from otmodel.problem.users import LARGEST_WEIGHT

# No two places are further apart than this, since their coordinates are limited.
FARTHEST = 4 * LARGEST_COORDINATE
# Proof constant: covers how far an altitude may pass its limits.
ALTITUDE_MARGIN = 1e-11
# A least value is sought to this share, in up to ROUNDS rounds that each divide DIVIDED rectangles.
ACCURACY, ROUNDS, DIVIDED = 1e-3, 24, 512
# With no proof, the greatest utility is taken to be this multiple of the greatest that was seen.
HEADROOM = 2.0


def link_function(instance: Instance) -> Function:
    """Return the instance's L(r, h) as it was written, without the checks of its values."""
    channel = instance.radio.channel
    assert isinstance(channel, Channel | LossFunction)
    return channel.path_loss if isinstance(channel, Channel) else channel.function


def accepted_altitudes(instance: Instance) -> tuple[float, float]:
    """Return a range that holds every altitude which a check accepts for a new UAV."""
    assert instance.fleet.altitude is not None
    low, high = instance.fleet.altitude
    return low * (1 - ALTITUDE_MARGIN), high * (1 + ALTITUDE_MARGIN)


def least_value(function: Function, nearest: float, altitudes: tuple[float, float]) -> float:
    """Bound a function from below at these `altitudes`, for all r from `nearest` on.

    This is a branch and bound. It raises `NotEnclosed` as `enclose` does.
    """
    edges = np.append(nearest, np.geomspace(nearest or 1.0, FARTHEST, 64))
    waiting = np.empty((2, 2, len(edges) - 1))
    waiting[0], waiting[1] = (edges[:-1], edges[1:]), np.array(altitudes)[:, None]
    rectangles, lows, attained = waiting[..., :0], np.zeros(0), np.inf
    for turn in range(ROUNDS):
        found = enclose(function, waiting)
        rectangles, lows = np.dstack([rectangles, waiting]), np.append(lows, found.low)
        attained = min(attained, found.high.min())
        is_open = lows < attained * (1 - ACCURACY * np.sign(attained))
        if turn == ROUNDS - 1 or not is_open.any():
            break
        lowest = np.argsort(lows, kind="stable")[: min(DIVIDED, is_open.sum())]
        waiting = halves(halves(rectangles[..., lowest], 0), 1)
        rectangles, lows = np.delete(rectangles, lowest, axis=2), np.delete(lows, lowest)
    return float(lows.min())


def halves(rectangles: Floats, axes: Ints | int) -> Floats:
    """Cut each of the `rectangles` across its own of the `axes`. Its two halves are neighbours."""
    each, parts = np.arange(rectangles.shape[2]), rectangles.repeat(2, axis=2)
    middles = (rectangles[axes, 0, each] + rectangles[axes, 1, each]) / 2
    parts[axes, 1, 2 * each] = parts[axes, 0, 2 * each + 1] = middles
    return parts


@dataclass(frozen=True, eq=False)
class Shortfall:
    """A link function that turns the most utility into a least cost: `most` − u(L(r, h)).

    It is inf where there is no link, or L is above `max_loss`. With a penalty of `most` for each
    user left out, the utility is `most`·Σ w less the cost.

    No link of a new UAV or an existing station is worth more than `most`. If that could not be
    proved, the `doubt` says why, and the function cannot be enclosed: it serves only to search.
    """

    instance: Instance
    most: float
    doubt: str | None = None

    @staticmethod
    def of(instance: Instance) -> "Shortfall":
        """Make the shortfall of an instance with a `Utility` and a range of altitudes."""
        utility, altitudes = instance.objective, accepted_altitudes(instance)
        assert isinstance(utility, Utility)
        links, points = instance.links(instance.fleet.existing), np.arange(len(instance.users))
        stations = np.arange(len(links.positions))[:, None]
        most = float(utility(links.allowed_losses(stations, points)).max(initial=0))
        try:
            proved = -least_value(lambda r, h: -_worth(instance, r, h)[1], 0.0, altitudes)
            # It becomes a penalty, and none may be higher.
            if max(most, proved) <= LARGEST_WEIGHT:
                return Shortfall(instance, max(most, proved))
            doubt = f"has a utility for which no greatest value up to {LARGEST_WEIGHT:g} was proved"
        except NotEnclosed as refusal:
            doubt = str(refusal)
        r, h = np.meshgrid(np.geomspace(1e-2, 1e6, 200), np.linspace(*altitudes, 50))
        most = max(most, HEADROOM * _worth(instance, r, h)[1].max())
        return Shortfall(instance, min(most, LARGEST_WEIGHT), doubt)

    def __call__(self, r: Floats, h: Floats) -> Floats:
        if self.doubt and isinstance(r, StandIn):
            raise NotEnclosed(self.doubt)
        is_link, worth = _worth(self.instance, r, h)
        return np.where(is_link, np.maximum(self.most - worth, 0.0), np.inf)


def _worth(instance: Instance, r: Floats, h: Floats) -> tuple[Bools, Floats]:
    """Tell where there is a link within the greatest path loss, and compute u, or 0 with none."""
    utility, is_traced = instance.objective, isinstance(r, StandIn)
    assert isinstance(utility, Utility)
    # The values are not checked, since they are also asked for far beyond any link of a plan.
    with np.errstate(all="ignore"):
        # A function may return a constant. A loss below 0 would be refused.
        losses = np.maximum(link_function(instance)(r.copy(), h.copy()), np.zeros_like(r))
    is_link = (losses < np.inf) & (losses <= instance.largest_loss * (1 + REACH_TOLERANCE))
    worth = utility.function(losses) if is_traced else utility(losses)
    return is_link, np.where(is_link, worth, 0.0)
