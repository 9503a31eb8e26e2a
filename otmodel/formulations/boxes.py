"""Boxes that cover one UAV's added load and loss, and grow finer where solutions lie."""

from dataclasses import dataclass

import numpy as np

from otmodel.formulations.ranges import CellRange
from otmodel.problem.arrays import Bools, Floats

# Each visit quarters the boxes around it this many times.
SPLITS_PER_VISIT = 2

# A box counts as around a solution that lies within this share of its own size.
NEARBY = 0.25


@dataclass(frozen=True, eq=False)
class Boxes:
    """Box k holds the loads low_k..high_k and the losses least_k..most_k."""

    cell: CellRange
    low: Floats
    high: Floats
    least: Floats
    most: Floats

    @staticmethod
    def covering(cell: CellRange, intervals: int) -> "Boxes":
        """Make one box for each of the equal `intervals` of the load."""
        ends = np.linspace(cell.low, cell.high, intervals + 1)
        low, high = ends[:-1], ends[1:]
        least = cell.least_loss(low)
        return Boxes(cell, low, high, least, np.maximum(cell.most_loss(low, high), least))

    def __len__(self) -> int:
        return len(self.low)

    @property
    def cost_rise(self) -> Floats:
        return self.cell.cost(self.high) - self.cell.cost(self.low)

    def finer_around(self, load: float, loss: float, tolerance: float) -> "Boxes":
        """Split the boxes around a solution, unless their error is below `tolerance` watts."""
        boxes = self
        for _ in range(SPLITS_PER_VISIT):
            boxes = boxes._quartered(boxes._around(load, loss) & (boxes._error() > tolerance))
        return boxes

    def _around(self, load: float, loss: float) -> Bools:
        def near(value: float, start: Floats, end: Floats) -> Bools:
            return np.abs(value - (start + end) / 2) <= (0.5 + NEARBY) * (end - start) + 1e-9 * end

        return near(load, self.low, self.high) & near(loss, self.least, self.most)

    def _error(self) -> Floats:
        """Bound how far each box's envelope lies below the power, by McCormick and by S."""
        cell, rise = self.cell, self.cost_rise
        sag = cell.cost(self.low) + rise / 2 - cell.cost((self.low + self.high) / 2)
        return rise * (self.most - self.least) / 4 + sag * (cell.base_loss + self.most)

    def _quartered(self, chosen: Bools) -> "Boxes":
        """Quarter the `chosen` boxes.

        Each quarter is trimmed to the losses that its loads allow, and dropped if there are none.
        """
        corners = np.array([self.low, self.high, self.least, self.most])
        low, high, least, most = corners[:, chosen]
        middle = (low + high) / 2
        parts = [corners[:, ~chosen]]
        for start, end in ((low, middle), (middle, high)):
            bottom = np.maximum(least, self.cell.least_loss(start))
            top = np.minimum(most, self.cell.most_loss(start, end))
            half, is_left = (bottom + top) / 2, bottom <= top * (1 + 1e-12)
            parts.append(np.array([start, end, bottom, half])[:, is_left])
            parts.append(np.array([start, end, half, top])[:, bottom < top])
        return Boxes(self.cell, *np.hstack(parts))
