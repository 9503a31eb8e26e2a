"""A leaf of the bound on free positions: the dual function under one zoning.

Its stations are the zones, and g_z is the least value of a cell anywhere in zone z. The known cells
give an `estimate` of the function, which may be too high. Exact pricing proves a `bound`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from otmodel.engine.dual import DualFunction
from otmodel.oracles.box.exact_pricer import ExactPricer
from otmodel.oracles.box.pricer import PlacedColumn, Pricer, Starts, starts_of
from otmodel.oracles.box.zones import ALTITUDE, LOAD, Split, Zoning, best_split
from otmodel.problem.arrays import Bools, Floats

# Exact pricing gives up unless it keeps this share of the rise that the estimate promises.
WORTHWHILE = 0.2
# A position lowers the level if its value comes within this share of the tolerance of it.
MARGIN_SHARE = 0.6
# The UAVs count as level if their altitudes differ by less than a share that follows the gap,
# clipped to this range.
SAME_ALTITUDE, LEVEL = 1e-5, 0.01
FIRST_STEP = 0.02
# On finer points, each price keeps at least this share of the mean scaling.
LEAST_SCALING = 0.05
# If the number that fly is this near to a whole one, a branch on a region gains more.
NEARLY_WHOLE = 0.05


@dataclass(frozen=True, eq=False)
class Leaf:
    """A zoning with its prices, its columns and its bound.

    `prices` are π and then σ. The master problem gives `uavs[c]` UAVs to `columns[c]`.
    """

    zoning: Zoning
    prices: Floats
    scaling: Floats
    step: float
    columns: list[PlacedColumn]
    uavs: Floats
    bound: float
    estimate: float = -np.inf

    @staticmethod
    def root(
        zoning: Zoning, pricer: Pricer, prices: Floats, starts: Starts, tolerance: float
    ) -> "Leaf":
        """Make the first leaf, with a column from each of the `starts`."""
        columns, floor = pricer.price(zoning, prices, *starts, tolerance), min(zoning.standing, 0)
        uavs = np.zeros(len(columns))
        return Leaf(zoning, prices, _scaling(prices), FIRST_STEP, columns, uavs, floor)

    @property
    def mean_price(self) -> float:
        return float(self.prices[: len(self.prices) - len(self.zoning.rows)].mean())

    def exactly_priced(self, pricer: Pricer, target: float, tolerance: float) -> "Leaf":
        """Raise the bound to `target` less `tolerance`, unless exact pricing refutes that."""
        zoning, merging, size = self.zoning, pricer.merging, len(pricer.weights)
        prices, columns = self.prices[:size], list(self.columns)
        exact = ExactPricer(
            pricer.job, merging.tree, pricer.true_prices(prices), pricer.whole_within
        )
        dual, fleet = DualFunction(exact.weights, zoning, zoning.rows), zoning.counts.sum()
        true_prices = np.append(exact.prices, self.prices[size:])
        terms = dual.terms(true_prices)
        least = self._least(pricer.weights, self.columns)
        # Whatever the estimate has to spare makes the proof easier.
        spare = (dual.bound(true_prices, terms, least) + zoning.standing - target) / fleet
        levels = np.zeros(len(zoning.counts))
        np.minimum.at(levels, zoning.kinds, least + terms.charges)
        levels = (levels - spare).clip(max=0) - tolerance / fleet
        margin = max(MARGIN_SHARE * tolerance / fleet, spare / 8)
        # A proof that keeps little of the hoped-for rise is not worth finishing.
        useless_below = levels - (1 - WORTHWHILE) * (target - self.bound) / fleet

        def descend(zone: int, positions: Floats) -> float:
            found = pricer.descend(zoning, prices, zone, positions, margin / 8)
            columns.extend(found)
            return min((c.cell.value for c in found if merging.is_true), default=np.inf)

        proved = np.full(len(zoning.kinds), -np.inf)
        for zone, (kind, charge) in enumerate(zip(zoning.kinds, terms.charges, strict=True)):
            wanted, limit = levels[kind] - charge, useless_below[kind] - charge
            proved[zone] = exact.prove(zoning, zone, wanted, margin, limit, partial(descend, zone))
            levels[kind] = min(levels[kind], proved[zone] + charge)
            if proved[zone] == -np.inf:
                break
        bound = dual.bound(true_prices, terms, proved) if proved.min() > -np.inf else -np.inf
        known = replace(dual, weights=pricer.weights)
        estimate = known.bound(self.prices, terms, self._least(pricer.weights, columns))
        return replace(
            self,
            columns=columns,
            uavs=np.append(self.uavs, np.zeros(len(columns) - len(self.columns))),
            estimate=estimate + zoning.standing,
            bound=max(self.bound, bound + zoning.standing),
        )

    def refined(self, coarse: Pricer, fine: Pricer, tolerance: float) -> "Leaf":
        """Carry the leaf's prices and columns from the `coarse` points over to the `fine` ones."""
        size = len(coarse.weights)
        prices = fine.merging.mean_prices(coarse.true_prices(self.prices[:size]))
        prices = fine.limited(prices)
        # Prices that have fallen to 0 must be able to rise again.
        scaling = _scaling(prices).clip(min=LEAST_SCALING * self.scaling[:size].mean())
        scaling = np.append(scaling, self.scaling[size:])
        leaf = replace(self, prices=np.append(prices, self.prices[size:]), scaling=scaling)
        return leaf._repriced(fine, tolerance)

    def children(
        self, pricer: Pricer, gap: float, tolerance: float, on_regions: bool
    ) -> list["Leaf"]:
        """Make two leaves that cover this one and cut off its solution, or none if it is feasible.

        With opening costs, the number of UAVs that fly comes first. A common altitude is branched
        on while the UAVs' own differ by more than the share `gap`. Regions are branched on only if
        `on_regions` is set.
        """
        is_new = ~self.zoning.is_held
        flying = float(self.uavs @ is_new[starts_of(self.columns)[0]])
        # The master problem keeps the rows only roughly.
        flying = float(np.clip(flying, *self.zoning.count_range(is_new)))
        is_fractional = abs(flying - round(flying)) > NEARLY_WHOLE
        if is_fractional and pricer.job.instance.stations.cost.has_opening:
            return self._either_side(is_new, flying)
        is_common, proves = pricer.job.instance.fleet.common_altitude, pricer.job.options.prove
        axes = (0, 1, LOAD) if is_common else range(LOAD + 1)
        split = self._split(pricer.xy, axes) if on_regions else None
        mean, deviation = self._altitude() if is_common else (0.0, 0.0)
        spread = SAME_ALTITUDE if proves and split is None else np.clip(gap, SAME_ALTITUDE, LEVEL)
        if deviation > mean * spread:
            sides = self.zoning.below_and_above(mean)
            return [replace(self, zoning=side)._repriced(pricer, tolerance) for side in sides]
        if split is None:
            return []
        zoning, columns = self.zoning, self.columns
        if split.axis is not None:
            zoning, upper = zoning.divided(split.zone, split.axis, split.at), len(zoning.boxes)
            columns = [
                replace(column, zone=upper)
                if column.zone == split.zone and column.place[split.axis] > split.at
                else column
                for column in columns
            ]
        members = np.arange(len(zoning.boxes)) == split.zone
        return replace(self, zoning=zoning, columns=columns)._either_side(members, split.count)

    def _either_side(self, members: Bools, count: float) -> list["Leaf"]:
        """Make the leaves with fewer UAVs in these zones than `count`, and with more."""
        prices = np.append(self.prices, 0.0)
        # For the most served, the estimate tells nothing of what a UAV earns.
        standing = self.zoning.standing
        earned = -standing * (self.mean_price or 1.0) if standing < 0 else abs(self.estimate)
        scaling = np.append(self.scaling, earned / self.zoning.counts.sum())
        return [
            replace(self, zoning=side, prices=prices, scaling=scaling)
            for side in self.zoning.either_side(members, count)
        ]

    def _repriced(self, pricer: Pricer, tolerance: float) -> "Leaf":
        """Replace the columns by new ones, priced from the places of those in use."""
        starts = starts_of([self.columns[index] for index in np.flatnonzero(self.uavs)])
        prices, accuracy = self.prices[: len(pricer.weights)], tolerance / self.zoning.counts.sum()
        columns = pricer.price(self.zoning, prices, *starts, accuracy)
        return replace(self, columns=columns, uavs=np.zeros(len(columns)))

    def _altitude(self) -> tuple[float, float]:
        """Compute the new UAVs' mean altitude in the master problem, and their mean deviation."""
        zones, places = starts_of(self.columns)
        uavs = self.uavs * ~self.zoning.is_held[zones]
        if not uavs.any():
            return 0.0, 0.0
        mean = float(np.average(places[:, ALTITUDE], weights=uavs))
        return mean, float(np.average(abs(places[:, ALTITUDE] - mean), weights=uavs))

    def _least(self, weights: Floats, columns: list[PlacedColumn]) -> Floats:
        """Find the least value of the `columns` in each zone, which is inf where there is none."""
        least, prices = np.full(len(self.zoning.kinds), np.inf), self.prices[: len(weights)]
        for column in columns:
            cell = column.cell
            income = (weights[cell.points] * prices[cell.points]) @ cell.changes
            least[column.zone] = min(least[column.zone], cell.objective - income)
        return least

    def _split(self, xy: Floats, axes: Sequence[int]) -> Split | None:
        used = np.flatnonzero(self.uavs > 1e-6)
        columns, sizes = [self.columns[index] for index in used], []
        for column in columns:
            offsets = xy[column.cell.points] - column.place[:2]
            radius = np.sqrt((offsets**2).sum() / max(len(offsets), 1))
            sizes.append([radius, radius, 2 * radius, column.cell.load])
        if not columns:
            return None
        return best_split(*starts_of(columns), self.uavs[used], np.array(sizes).clip(1e-100), axes)


def _scaling(prices: Floats) -> Floats:
    """Compute how far the bundle method may move each price, against the others."""
    return np.asarray(np.abs(prices) + np.abs(prices).mean())
