"""Branching on the number of UAVs in a group of near candidates.

To bar one candidate gains little, since its neighbour takes over. A group that flies 1.5 UAVs in
the fractional solution must fly at least 2, or at most 1. Each such quota is a priced row.
"""

from dataclasses import replace

import numpy as np

from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.problem.arrays import Bools, Floats, Ints

# Groups form around the candidates that fly to this extent.
LEAST_EXTENT = 0.03
# A group's number of UAVs must be this far from a whole number.
LEAST_FRACTION = 0.2
# A quota decides no candidate. So that the tree stays small, a branch has one for so many at most.
CANDIDATES_PER_QUOTA = 4


def by_quota(candidates: Candidates, branch: Branch, flying: Floats) -> list[Branch]:
    """Make two branches that cover this one, or none if no new group flies a fractional number."""
    if (group := fractional_group(candidates, branch, flying)) is None:
        return []
    members, least = group
    fewer = members, -np.inf, least - 1.0
    if branch.fewest == branch.count:
        fewer = ~members, branch.count - least + 1.0, np.inf
    rows = [branch.rows.with_count(*quota) for quota in ((members, least, np.inf), fewer)]
    return [replace(branch, rows=each, quotas=branch.quotas + 1) for each in rows]


def fractional_group(
    candidates: Candidates, branch: Branch, flying: Floats
) -> tuple[Bools, int] | None:
    """Find a new group that flies a fractional number, and round that number up.

    The best group is small and far from the others, so that no UAV crosses its border cheaply.
    """
    flying = flying * branch.usable
    centres = np.flatnonzero(flying > LEAST_EXTENT)
    if len(centres) < 2 or CANDIDATES_PER_QUOTA * (branch.quotas + 1) > branch.optional.sum():
        return None
    distances = _distances(candidates, centres)
    centre_of = distances.argmin(axis=1)
    groups, isolation = _clusters(distances[centres])
    extents = groups @ np.bincount(centre_of, flying, len(centres))
    fractions = np.minimum(extents % 1, -extents % 1)
    fractional = np.flatnonzero(fractions > LEAST_FRACTION)
    scores = (fractions * isolation)[fractional] / np.sqrt(np.ceil(extents[fractional]))
    for group in fractional[np.argsort(-scores)]:
        members, least = groups[group][centre_of], int(np.ceil(extents[group]))
        if all(0 < (members == known).mean() < 1 for known in branch.rows.offset):
            return members, least
    return None


def _distances(candidates: Candidates, centres: Ints) -> Floats:
    """Compute how much more path loss each candidate has than each centre, at its home point."""
    posed, homes = candidates.posed, candidates.home_points[centres]
    demand = posed.problem.weights[homes] / posed.instance.users.weights[posed.points[homes]]
    losses = posed.problem.loss[:, homes] * demand
    return np.asarray(abs(losses - losses[centres].diagonal()))


def _clusters(distances: Floats) -> tuple[Bools, Floats]:
    """Find the clusters of average linkage, and the distance at which each joins another."""
    from scipy.cluster.hierarchy import linkage

    size = len(distances)
    clusters, isolation = list(np.eye(size, dtype=np.bool_)), np.zeros(2 * size - 1)
    merges = linkage((distances + distances.T)[np.triu_indices(size, 1)], "average")
    for first, second, distance, _ in merges:
        clusters.append(clusters[int(first)] | clusters[int(second)])
        isolation[[int(first), int(second)]] = distance
    return np.array(clusters), isolation
