"""How finely the next round fits its prices, and how close to their estimate it certifies.

A certificate that falls half as far short costs two to four times as much. These choices only
spend the time well: the bound is valid with any of them.
"""

from dataclasses import dataclass

from otmodel.engine.goal import PRICING_TOLERANCE, PRUNING_SHARE

# Merging costs about this share of the power, over the points per UAV. Points are refined while
# that is above this share of the gap, or of a wide one.
MERGING_ERROR, REFINING_SHARE, WIDE_GAP = 1.2, 0.3, 0.1
# Prices are fitted to this share of what merging costs, or of what the estimate has to spare.
FITTING_SHARE = 0.2
# A certificate may fall short of its estimate by this share of the gap. Or by this share of what
# the gap asked for does not need, or of what merging costs anyway.
LOOSENESS, SPARE_SHARE = 0.05, 0.8
# A quick one may always by this share of the power, with the true points and with merged ones.
QUICK_SHORTFALL, QUICK_MERGED_SHORTFALL = 0.003, 0.008
# The root gets there in rounds. The first leaves this share of the power unproved, and each next
# one this share of what the last has left. If no more points will follow, a round is skipped
# that comes within this factor of the final shortfall.
FIRST_SHORTFALL, ROUND_SHARE, SKIPPED = 0.08, 0.3, 3.0


@dataclass(frozen=True)
class Accuracy:
    """For a search that is asked for a `gap`, and `is_quick` unless a proof is wanted.

    `power` is the incumbent's, and `estimate` the least of any leaf. The prices are fitted on up
    to `merged_per_uav` points for each UAV, which is inf for the true ones.
    """

    gap: float
    is_quick: bool
    power: float
    estimate: float
    merged_per_uav: float

    @property
    def cutoff(self) -> float:
        return self.power * (1 - PRUNING_SHARE * self.gap)

    @property
    def merging_error(self) -> float:
        """About the power that the bound loses by it."""
        return MERGING_ERROR / self.merged_per_uav * self.power

    @property
    def tolerance(self) -> float:
        """The least gain of an ascent that counts."""
        allowed = self.gap * self.power
        unneeded = max(self.merging_error, min(self.estimate - self.cutoff, allowed))
        return max(PRICING_TOLERANCE * allowed, FITTING_SHARE * unneeded)

    @property
    def is_coarse(self) -> bool:
        """Whether merging explains a good part of the estimated gap."""
        gap = min(max(self.power - self.estimate, 0), WIDE_GAP * self.power)
        return self.merging_error > REFINING_SHARE * gap

    @property
    def may_close(self) -> bool:
        """Whether a certificate at these prices may reach the gap."""
        return self.estimate - self.cutoff > SPARE_SHARE * self.merging_error

    def final_shortfall(self, target: float) -> float:
        """How far the last certificate at these prices may stay below `target`."""
        quick = QUICK_MERGED_SHORTFALL if self.merging_error else QUICK_SHORTFALL
        return max(
            (quick if self.is_quick else 4 * PRICING_TOLERANCE * self.gap) * self.power,
            LOOSENESS * min(self.power - target, target),
            SPARE_SHARE * max(target - self.cutoff, self.merging_error),
        )

    def next_shortfall(self, target: float, bound: float) -> float:
        """That of the root's next round, on the way there from its `bound`."""
        loose = min(ROUND_SHARE * (target - bound), FIRST_SHORTFALL * target)
        final, is_last = self.final_shortfall(target), self.may_close or not self.is_coarse
        return loose if loose > final * (SKIPPED if is_last else 1) else final
