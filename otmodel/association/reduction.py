"""Rule out the loads and the pairs that no solution under the ceiling can have.

A solution's power exceeds a certificate's bound by the sum, over the UAVs, of how far its cell
is from that UAV's least value. So no set of UAVs can be further off than ceiling − bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.bound.lagrangian import Certificate
from otmodel.association.bound.loads import span_probes, survey
from otmodel.association.bound.pricing import subproblems
from otmodel.association.bound.probe import ROUNDING, Subproblem, deviation_cost
from otmodel.association.fractions import certain_shares
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import kernel
from otmodel.runtime.workers import Workers

# In a larger table a single point is too light to be ruled out by any gap worth closing.
MOST_PAIRS = 1_000_000

Twins = list[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Reduction:
    """`problem` has the same points. `certain` (K × n) is a share that each pair must have."""

    problem: CellProblem
    certain: Floats | None = None


def reduce(
    problem: CellProblem, certificate: Certificate, clock: Clock, workers: Workers
) -> Reduction | None:
    """Narrower loads, and fewer pairs or parts of split points; None if no solution is left."""
    # The excess keeps the solution that set the ceiling, whatever its power's rounding.
    slack = problem.ceiling * (1 + 1e-10) - certificate.bound
    subs, least = subproblems(problem, certificate.prices), certificate.least
    spans = workers.map_in_time(
        lambda uav: survey(subs[uav], float(least[uav] + slack), slack / 8),
        range(problem.uav_count),
        problem.loss.size,
        clock,
    )
    if spans is None:
        return Reduction(problem)
    if not all(map(len, spans)):
        return None
    lowest, highest = np.array([(rows[0, 1], rows[-1, 5]) for rows in spans]).T
    fuzz = _fuzz(problem, highest)
    problem = replace(
        problem,
        min_load=np.maximum(problem.min_load, lowest - fuzz),
        max_load=np.minimum(problem.max_load, highest + fuzz),
    )
    if problem.loss.size > MOST_PAIRS:
        return Reduction(problem)
    taking, leaving = np.empty((2, *problem.loss.shape))
    for uav, sub in enumerate(subs):
        _forced_values(sub, spans[uav], taking[uav], leaving[uav])
    if problem.split:
        # Part of a point costs in proportion only when measured from below every span.
        floors = np.minimum(least, [rows[:, 0].min() for rows in spans])
        slack += float((least - floors).sum())
        certain = certain_shares(
            problem, taking - floors[:, None], leaving - floors[:, None], slack
        )
        return None if certain is None else Reduction(problem, certain)
    taking, leaving = ((table - least[:, None]).clip(0, 2 * slack) for table in (taking, leaving))
    # Giving a point to one UAV also takes it from all the others.
    excess = taking + (leaving.sum(axis=0) - leaving)
    return Reduction(replace(problem, allowed=problem.allowed & (excess <= slack * (1 + 1e-9))))


def propagate(problem: CellProblem, twins: Twins) -> CellProblem | None:
    """Narrow the loads by the total number of users; None if they cannot add up to it.

    Of two `twins`, the first is given the larger load: swapping their cells changes nothing.
    """
    if not problem.allowed.any(axis=0).all():
        return None
    total = problem.base_load.sum() + problem.weights.sum()
    fuzz = _fuzz(problem, np.array(total))
    least, most = (
        np.maximum(problem.min_load, problem.base_load),
        np.minimum(problem.max_load, total),
    )
    most = np.minimum(problem.max_load, most + fuzz)
    for _ in range(2):
        for first, second in twins:
            most[second] = min(most[second], most[first] + fuzz)
        for first, second in reversed(twins):
            least[first] = max(least[first], least[second] - fuzz)
        least = np.maximum(least, total - (most.sum() - most) - problem.uav_count * fuzz)
        most = np.minimum(most, total - (least.sum() - least) + problem.uav_count * fuzz)
    if (least > most + fuzz).any():
        return None
    return replace(problem, min_load=np.minimum(least, most), max_load=most)


def find_twins(problem: CellProblem) -> Twins:
    """Chains of UAVs that are alike in every way, as pairs of neighbours."""
    last_alike: dict[tuple[float, ...], int] = {}
    twins = []
    for uav, row in enumerate(problem.loss):
        looks = (problem.cost.growth[uav], problem.max_load[uav], *row[:4])
        earlier = last_alike.get(looks)
        if earlier is not None and np.array_equal(row, problem.loss[earlier]):
            twins.append((earlier, uav))
        last_alike[looks] = uav
    return twins


def _fuzz(problem: CellProblem, loads: Floats) -> Floats:
    """How far two sums of the same weights can differ."""
    return ROUNDING * (problem.point_count + 64) * loads


@kernel
def _forced_values(sub: Subproblem, spans: Floats, taking: Floats, leaving: Floats) -> None:
    """Lower bounds on the subproblem within `spans`, when each point is taken, and when left."""
    taking.fill(np.inf)
    leaving.fill(np.inf)
    for row in range(len(spans)):
        low, high = span_probes(spans, row)
        for point in range(len(taking)):
            deviation = deviation_cost(sub, point, low, high) if sub.allowed[point] else np.inf
            taking[point] = min(taking[point], spans[row, 0] + max(deviation, 0.0))
            leaving[point] = min(leaving[point], spans[row, 0] + max(-deviation, 0.0))
