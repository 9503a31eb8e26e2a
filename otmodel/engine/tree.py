"""Best-first branch and bound, for cells, edited models, candidates and certificates.

The tree knows nothing of its nodes but their bounds. Its parts do the work:

    relaxation    bounds and narrows a node, and passes each ascent through `Tree.follow`
    heuristics    look for solutions near the fractional one, during an ascent and at its end
    brancher      covers a node with children, or with none if nothing is left to choose
    finishers     may settle a node by other means, such as a Pyomo model. A leaf needs one
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Generic, Protocol, TypeVar

from otmodel.engine.goal import Goal
from otmodel.problem.cells import Cells
from otmodel.problem.outcome import PointPrices
from otmodel.problem.result import ModelStats, Proof


class Bounded(Protocol):
    """A node is a frozen dataclass with a lower bound on its solutions."""

    @property
    def bound(self) -> float: ...


N = TypeVar("N", bound=Bounded)


class Stage(Enum):
    """An ascent yields its node after a mere STEP, at a PAUSE for heuristics, and at its END."""

    STEP, PAUSE, END = auto(), auto(), auto()


Brancher = Callable[["Tree[N]", N], Sequence[N]]
Heuristic = Callable[["Tree[N]", N, Stage], None]


class Relaxation(Protocol[N]):
    def root(self, goal: Goal) -> N:
        """Make the node that holds every solution."""

    def tightened(self, tree: "Tree[N]", node: N) -> N | None:
        """Raise the node's bound and narrow it. Return None if it has nothing below the ceiling."""


@dataclass(frozen=True, eq=False)
class Parts(Generic[N]):
    """A finisher is told whether the node is a leaf, and returns it with any higher bound."""

    relaxation: Relaxation[N]
    brancher: Brancher[N]
    heuristics: Sequence[Heuristic[N]] = ()
    finishers: Sequence[Callable[["Tree[N]", N, bool], N]] = ()


@dataclass(frozen=True, eq=False)
class BoundedCells:
    """The best cells found, a lower bound (W) on all cells, and the prices of the first ascent."""

    cells: Cells
    bound: float
    proof: Proof
    model: ModelStats | None = None
    prices: PointPrices | None = None


@dataclass(eq=False)
class Backoff:
    """Admits a costly step ever more seldom: once a count has grown by the factor `growth`."""

    growth: float
    due: float = 0

    def admits(self, count: int, anyway: bool = False) -> bool:
        """Tell whether the step is taken at this `count`. If it is, put off the next one."""
        if is_taken := anyway or count >= self.due:
            self.due = self.growth * count
        return is_taken


class Tree(Generic[N]):
    """One search. `prices` are those of its first ascent, from which a certificate can start."""

    def __init__(self, goal: Goal, parts: Parts[N]) -> None:
        self.goal, self._parts, self.proof = goal, parts, Proof("bound")
        self.model: ModelStats | None = None
        self.prices: PointPrices | None = None
        self._waiting: list[tuple[float, int, N]] = []
        self._order, self._least_closed = itertools.count(), math.inf

    def search(self) -> BoundedCells:
        """Take the node of least bound, until the gap closes or the time is up."""
        goal = self.goal
        if goal.is_open(0.0):
            self._add(0.0, self._parts.relaxation.root(goal))
        else:
            self.close(0.0)
        self.report()
        while self._waiting and goal.is_open(self._waiting[0][0]):
            self.proof = replace(self.proof, nodes=self.proof.nodes + 1)
            bound, _, node = heapq.heappop(self._waiting)
            self._process(_at_least(node, bound))
            self.report()
        return BoundedCells(goal.best, self._bound(), self.proof, self.model, self.prices)

    def follow(self, node: N, ascent: Iterator[tuple[N, Stage]], guess: float = math.inf) -> N:
        """Follow an ascent from `node` until it ends or is closed, and run the heuristics on it.

        With a `guess`, the node and its bound are only about the solutions below that.
        """
        for node, stage in ascent:
            self.report(min(node.bound, guess))
            if node.bound >= guess or not self.goal.is_open(node.bound):
                break
            for heuristic in () if stage is Stage.STEP else self._parts.heuristics:
                heuristic(self, node, stage)
            if not self.goal.is_open(node.bound):
                break
        return node

    def close(self, bound: float) -> None:
        """Record the bound of a part that is searched no further."""
        self._least_closed = min(self._least_closed, bound)

    def note_model(self, proof: Proof, model: ModelStats | None) -> None:
        """Record that a Pyomo model had a part, if it is the one with the most points so far."""
        is_largest = self.model is None or proof.open_points > self.proof.open_points
        if proof.by == "milp" and is_largest:
            self.proof, self.model = replace(proof, nodes=self.proof.nodes), model

    def report(self, current: float = math.inf) -> None:
        """Log the progress, while a node of bound `current` is being processed."""
        best = self.goal.best
        self.goal.job.log.report(best.objective, self._bound(current), of=best.shares)

    def _process(self, waiting: N) -> None:
        parts, is_open = self._parts, self.goal.is_open
        if (node := parts.relaxation.tightened(self, waiting)) is None:
            return
        children = parts.brancher(self, node) if is_open(node.bound) else []
        for finisher in parts.finishers:
            if is_open(node.bound):
                node = finisher(self, node, not children)
        if not (children and is_open(node.bound)):
            self.close(node.bound)
            return
        for child in children:
            self._add(max(node.bound, child.bound), child)

    def _add(self, bound: float, node: N) -> None:
        heapq.heappush(self._waiting, (bound, next(self._order), node))

    def _bound(self, current: float = math.inf) -> float:
        waiting = self._waiting[0][0] if self._waiting else math.inf
        return self.goal.proved(min(current, waiting, self._least_closed))


def _at_least(node: N, bound: float) -> N:
    """Give a child the bound that a finisher has found for its parent since it was made."""
    return replace(node, bound=bound) if bound > node.bound else node  # type: ignore[type-var]
