"""How finely the next round fits its prices, and how close to their estimate it proves them.

Halving the tolerance of exact pricing takes two to four times as long. These choices only spend
the time well: the bound is valid with any of them.
"""

import math
from dataclasses import dataclass

from otmodel.engine.goal import PRICING_TOLERANCE

# Merging costs the bound about MERGING_ERROR / (points per UAV) of the objective. Points are
# refined while that is above REFINING_SHARE of the gap, which counts as at most WIDE_GAP.
MERGING_ERROR, REFINING_SHARE, WIDE_GAP = 1.2, 0.3, 0.1
# The load served grows with only about this power of the caps, and so loses less by merging.
SERVED_SHARE = 0.4
# Prices are fitted to this share of what merging costs, or of what the estimate has to spare.
FITTING_SHARE = 0.2
# Exact pricing may fall short of the estimate by LOOSENESS of the estimated gap. It may also use up
# SPARE_SHARE of the estimate's excess over the cutoff, or of what merging costs anyway.
LOOSENESS, SPARE_SHARE = 0.05, 0.8
# Unless a proof is wanted, exact pricing may always fall short by these shares of the objective:
# the first if the prices were fitted on the true points, the second if on merged ones.
QUICK_SHORTFALL, QUICK_MERGED_SHORTFALL = 0.003, 0.008
# The root is priced exactly in rounds. Each may fall short by ROUND_SHARE of what the last left
# unproved, and at most by FIRST_SHORTFALL of the target. If no more points will follow, a round is
# skipped when its shortfall is within the factor SKIPPED of the final one.
FIRST_SHORTFALL, ROUND_SHARE, SKIPPED = 0.08, 0.3, 3.0
# To decide a target, an estimate need not pass the cutoff by more than this share.
AMPLE = 0.01


@dataclass(frozen=True)
class Accuracy:
    """The tolerances of a search for a given `gap`, which `is_quick` unless a proof is wanted.

    `objective` is the incumbent's cost, and `estimate` the least of any leaf. A bound at the
    `cutoff` ends the search, and if it `decides`, no lesser bound is of use. Shares are those of
    `size`. The prices are fitted on up to `merged_per_uav` points for each UAV and tier of
    penalties, which is inf for the true ones. They keep at least the `least_revenue`.
    """

    gap: float
    is_quick: bool
    decides: bool
    objective: float
    estimate: float
    cutoff: float
    size: float
    merged_per_uav: float
    least_revenue: float

    @property
    def merging_error(self) -> float:
        """An estimate of what the bound loses because points are merged."""
        share = SERVED_SHARE if self.cutoff < 0 else 1.0
        return share * MERGING_ERROR / self.merged_per_uav * self.size

    @property
    def goal(self) -> float:
        """The estimate at which an ascent may end."""
        ample = self.cutoff + AMPLE * self.size if self.decides else math.inf
        return min(self.objective, ample)

    @property
    def tolerance(self) -> float:
        """The least gain of an ascent that counts."""
        allowed = self.gap * self.size
        unneeded = max(self.merging_error, min(self.estimate - self.cutoff, allowed))
        return max(PRICING_TOLERANCE * allowed, FITTING_SHARE * unneeded)

    @property
    def is_coarse(self) -> bool:
        """Whether merging explains a good part of the estimated gap, or may change the decision."""
        if self.decides:
            return self.merging_error > REFINING_SHARE * max(self.cutoff - self.estimate, 0)
        gap = min(max(self.objective - self.estimate, 0), WIDE_GAP * self.size)
        return self.merging_error > REFINING_SHARE * gap

    @property
    def may_close(self) -> bool:
        """Whether exact pricing at these prices may reach the gap."""
        return self.estimate - self.cutoff > SPARE_SHARE * self.merging_error

    def final_shortfall(self, target: float) -> float:
        """Compute how far below `target` the last exact pricing at these prices may stay."""
        if self.decides:
            return SPARE_SHARE * max(target - self.cutoff, PRICING_TOLERANCE * self.gap * self.size)
        quick = QUICK_MERGED_SHORTFALL if self.merging_error else QUICK_SHORTFALL
        return max(
            (quick if self.is_quick else 4 * PRICING_TOLERANCE * self.gap) * self.size,
            LOOSENESS * min(self.objective - target, abs(target)),
            SPARE_SHARE * max(target - self.cutoff, self.merging_error),
        )

    def next_shortfall(self, target: float, bound: float) -> float:
        """Compute the shortfall of the root's next round, on its way from `bound` to `target`."""
        loose = min(ROUND_SHARE * (target - bound), FIRST_SHORTFALL * abs(target))
        final, is_last = self.final_shortfall(target), self.may_close or not self.is_coarse
        is_loose = loose > final * (SKIPPED if is_last else 1) and not self.decides
        return loose if is_loose else final
