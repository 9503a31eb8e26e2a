"""Groups of points that act as one, in the small instances that steer a search or a bound."""

import numpy as np

from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.users import Users

# Finite penalties fall into at most MOST_TIERS ranges, each at least as wide as the factor
# TIER_RATIO. The share OUTLIERS of the points at either end does not widen them.
MOST_TIERS, TIER_RATIO, OUTLIERS = 6, 1.5, 0.02


def merged_users(users: Users, xy: Floats, groups: Ints) -> Users:
    """Make a point at each row of `xy`. Each point that has users joins its own of the `groups`.

    A group has the mean demand and the mean penalty of its users.
    """
    has_users, penalty = users.weights > 0, None
    own = users.weights[has_users]
    weights, loads = np.bincount(groups, own), np.bincount(groups, users.loads[has_users])
    demand = (loads / weights).clip(users.demand[has_users].min(), users.demand[has_users].max())
    if users.penalty is not None:
        penalties = users.penalty[has_users]
        means = np.bincount(groups, own * penalties) / weights
        largest = penalties.max(initial=0, where=penalties < np.inf)
        penalty = np.where(means < np.inf, means.clip(max=largest), np.inf)
    return Users(xy, weights, demand=demand, penalty=penalty, in_metres=True)


def penalty_tiers(users: Users) -> Ints:
    """Number the points that have users from 0, so that those of like penalties share a number.

    A mean penalty says little about who is left out, so only points of one tier should be merged.
    """
    rates = users.penalty_rates[users.weights > 0]
    tiers, is_finite = np.where(rates > 0, MOST_TIERS, -1), (rates > 0) & (rates < np.inf)
    if is_finite.any():
        levels = np.log(rates[is_finite])
        low, high = np.quantile(levels, [OUTLIERS, 1 - OUTLIERS])
        width = max((high - low) / MOST_TIERS, np.log(TIER_RATIO))
        tiers[is_finite] = ((levels.clip(low, high) - low) // width).clip(max=MOST_TIERS - 1)
    return np.asarray(np.cumsum(np.bincount(tiers + 1) > 0)[tiers + 1] - 1)
