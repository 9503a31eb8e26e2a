"""Best-first branch and bound, for the cells and for the candidates."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from otmodel.engine.ascent import PRICING_TOLERANCE
from otmodel.engine.subproblem.probe import EXTRA_ROUNDINGS
from otmodel.problem.arrays import EPSILON, Floats
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.result import ModelStats, Proof
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

Part = TypeVar("Part")

# Proof constant: S magnifies the rounding of a load by its exponent, below 28 at 40 bit/s/Hz.
LARGEST_MAGNIFICATION = 32
# Nodes are pruned at this share of the gap, which leaves the rest for rounding.
PRUNING_SHARE = 0.99


@dataclass(frozen=True, eq=False)
class BoundedCells:
    """The best cells found, and a lower bound (W) on all cells."""

    cells: Cells
    bound: float
    proof: Proof
    model: ModelStats | None = None


class BranchAndBound(ABC, Generic[Part]):
    """A subclass processes a node, and must `close` it or `add` nodes that cover it.

    The power of `start` is inf if no solution is known. Solutions above `limit` are of no interest,
    and `typical` is about the optimum, for when the incumbent may be far above it.
    """

    limit = typical = math.inf

    def __init__(self, problem: CellProblem, start: Cells, job: Job) -> None:
        self.problem, self.best, self.job = problem, start, job
        self.proof = Proof("bound")
        self.model: ModelStats | None = None
        self._waiting: list[tuple[float, int, Part]] = []
        self._order, self._least_closed = itertools.count(), math.inf

    @abstractmethod
    def root(self) -> Part: ...

    @abstractmethod
    def process(self, bound: float, part: Part) -> None: ...

    def search(self) -> BoundedCells:
        """Take the node of least bound, until the gap closes or the time is up."""
        if self.is_open(0.0):
            self.add(0.0, self.root())
        else:
            self.close(0.0)
        self.report()
        while self._waiting and self.is_open(self._waiting[0][0]):
            bound, _, part = heapq.heappop(self._waiting)
            self.proof = replace(self.proof, nodes=self.proof.nodes + 1)
            self.process(bound, part)
            self.report()
        return BoundedCells(self.best, self.bound(), self.proof, self.model)

    @property
    def ceiling(self) -> float:
        """The power above which solutions may be ruled out."""
        return min(self.best.objective, self.limit)

    @property
    def cutoff(self) -> float:
        """The bound from which a node is pruned."""
        return min(self.best.objective * (1 - PRUNING_SHARE * self.job.options.gap), self.limit)

    @property
    def tolerance(self) -> float:
        """The watts to which a bound is computed."""
        return PRICING_TOLERANCE * self.job.options.gap * min(self.ceiling, self.typical)

    def is_open(self, bound: float) -> bool:
        return bound < self.cutoff and not self.job.clock.should_stop()

    def add(self, bound: float, part: Part) -> None:
        heapq.heappush(self._waiting, (bound, next(self._order), part))

    def close(self, bound: float) -> None:
        """Record the bound of a part that is searched no further."""
        self._least_closed = min(self._least_closed, bound)

    def offer(self, shares: Shares, multipliers: Floats | None = None) -> None:
        """Make `shares` the incumbent, if they keep every rule and need less power."""
        cells = Cells.of(self.problem, shares, multipliers)
        if cells.objective < self.best.objective and self.obeys(shares):
            self.best = cells

    def obeys(self, shares: Shares) -> bool:
        """Whether `shares` keep the side constraints, if there are any."""
        return True

    def note_model(self, proof: Proof, model: ModelStats | None) -> None:
        """Record that a Pyomo model had a part, if it is the one with the most points so far."""
        if proof.by == "milp" and (
            self.model is None or proof.open_points > self.proof.open_points
        ):
            self.proof, self.model = replace(proof, nodes=self.proof.nodes), model

    def bound(self, current: float = math.inf) -> float:
        """The least over all nodes. What fixing has ruled out lies above the ceiling."""
        waiting = self._waiting[0][0] if self._waiting else math.inf
        least = min(current, waiting, self._least_closed, self.ceiling)
        roundings = LARGEST_MAGNIFICATION * (self.problem.point_count + EXTRA_ROUNDINGS)
        return max(0.0, least * (1 - EPSILON * roundings))

    def report(self, current: float = math.inf) -> None:
        """Log the progress, while a node of bound `current` is being processed."""
        self.job.log.report(self.best.objective, self.bound(current), of=self.best.shares)
