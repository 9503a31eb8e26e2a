"""From any cells down to a local optimum that keeps the load ranges, the pairs and the caps."""

from dataclasses import replace

import numpy as np

from otmodel.engine.marginal import exact_multipliers
from otmodel.heuristics.cells.beam import MOST_PAIRS, beam_search, is_packing
from otmodel.heuristics.cells.phases import LIMIT_MARGIN, Descent
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem, Cells, cheapest
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock

# A repair is poor if it ends above this multiple of the objective that the multipliers predicted.
POOR_REPAIR = 1.1
BEAM_WIDTH = 50
# Power caps have a method of multipliers of their own. Its penalty applies to powers as shares of
# their caps, and grows by PENALTY_GROWTH while a cap is broken. The penalty BARRIER forbids that.
CAP_ROUNDS, FIRST_PENALTY, PENALTY_GROWTH, BARRIER = 24, 2.0, 1.6, 1e22
# That method aims CAP_MARGIN below the caps, and the margin grows after each miss. With split
# points it goes on until complementary slackness holds to within SLACKNESS margins.
CAP_MARGIN, CAP_MARGIN_GROWTH, SLACKNESS = 2e-6, 1.5, 10


def descend(
    problem: CellProblem,
    start: Shares,
    clock: Clock,
    *,
    multipliers: Floats | None = None,
    thorough: bool = True,
) -> Cells:
    """Improve `start`, moving any point to any UAV. The points should be in a random order.

    Unless it is `thorough`, the search moves only one point at a time where it can.
    """
    descent = Descent(problem, start, clock, multipliers)
    if problem.is_capped:
        return _within_caps(descent, thorough)
    descent.run(thorough)
    cells = descent.cells()
    if cells.objective > POOR_REPAIR * descent.priced_total and not problem.split:
        return cheapest(cells, _by_way_of_split(problem, cells, clock, thorough))
    return cells


def _by_way_of_split(problem: CellProblem, cells: Cells, clock: Clock, thorough: bool) -> Cells:
    """Round a split optimum, and repair that at its multipliers.

    Where a few users must travel far, the multipliers are higher than their method can learn in its
    rounds. Split points have no trouble with the limits, and their cycles give the exact ones.
    """
    if clock.should_stop() or problem.loss.size > MOST_PAIRS:
        return cells
    relaxed = replace(problem, split=True)
    split = descend(relaxed, cells.shares, clock, multipliers=cells.multipliers)
    if split.objective > cells.objective / POOR_REPAIR or not split.is_valid:
        return cells
    split = replace(split, multipliers=exact_multipliers(problem, split))
    rounded = Shares.whole(split.shares.largest(problem.point_count))
    if is_packing(problem, split):
        rounded = beam_search(problem, split, BEAM_WIDTH, clock).shares
    descent = Descent(problem, rounded, clock, split.multipliers)
    descent.repair()
    descent.finish(thorough)
    return descent.cells()


def _other_costs(problem: CellProblem) -> float:
    """Estimate the most that the costs besides the power could pay for passing a cap."""
    if not problem.has_costs:
        return 0.0
    penalties = problem.loss[problem.is_rest] @ problem.weights
    return float(penalties.sum() + problem.cost.congestion(problem.weights.sum()).max())


def _within_caps(descent: Descent, thorough: bool) -> Cells:
    """Descend under a penalty that closes in on the caps, and then with the caps as a barrier."""
    problem, clock = descent.problem, descent.clock
    caps, best = problem.max_power, descent.cells()
    multipliers, penalty, margin = np.zeros(len(caps)), FIRST_PENALTY, CAP_MARGIN
    # Other costs may be decades above the caps, and the penalty has to pass them too.
    growth = PENALTY_GROWTH * max(1.0, _other_costs(problem) / caps.min()) ** (3 / CAP_ROUNDS)
    for _ in range(CAP_ROUNDS):
        descent.set_caps(1 - margin - multipliers / (2 * penalty), penalty)
        descent.run(thorough)
        best = cheapest(cells := descent.cells(), best)
        over = descent.powers / caps - (1 - margin)
        multipliers = (multipliers + 2 * penalty * over).clip(min=0)
        if not cells.is_valid:
            penalty, margin = growth * penalty, CAP_MARGIN_GROWTH * margin
        elif not (problem.split and thorough and multipliers @ over < -SLACKNESS * margin):
            break
        if descent.is_out_of_range or clock.should_stop():
            break
    if not best.is_valid or problem.split:
        return best
    descent = Descent(problem, best.shares, clock, best.multipliers)
    descent.set_caps(np.full(len(caps), 1 - LIMIT_MARGIN), BARRIER)
    descent.set_penalty(np.inf)
    descent.polish(thorough)
    return cheapest(best, descent.cells())
