"""Branch and bound on the cells.

Each node is bounded, then reduced, for as long as that helps. If few points stay open, the Pyomo
model decides them. Otherwise the node is split, and the lowest bound is taken up next.
"""

import itertools
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.bound.columns import fits
from otmodel.association.bound.lagrangian import Certificate, Lagrangian
from otmodel.association.bound.probe import ROUNDING
from otmodel.association.branching import branch
from otmodel.association.frontier import Frontier
from otmodel.association.node import Node
from otmodel.association.reduction import find_twins, propagate, reduce
from otmodel.association.search.descent import Cells
from otmodel.association.search.lemma1 import improve
from otmodel.milp.refine import solve_cells
from otmodel.problem.cells import CellProblem
from otmodel.problem.options import Options
from otmodel.problem.result import ModelStats, Proof
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers

# Above this many open points, branching is quicker than the Pyomo model. A formulation that the
# caller has named gets more of the work.
MILP_POINTS, NAMED_MILP_POINTS = 30, 300
# A bound has stalled when so many steps close less than this share of what is missing.
# Branching closes a wide gap slowly, so past a NARROW one the share shrinks.
WINDOW, STALL, NARROW = 4, 0.4, 5e-4
MOST_STEPS = 300
# Setting certain shares aside loses the planes, so it waits until they are this much of all.
WORTH_LIGHTENING = 0.25


@dataclass(frozen=True, eq=False)
class Verdict:
    """The best cells, and a bound (W) on all others."""

    cells: Cells
    bound: float
    proof: Proof
    model: ModelStats | None = None


def prove(
    problem: CellProblem, start: Cells, options: Options, clock: Clock, workers: Workers
) -> Verdict:
    """Improve and bound the feasible `start` until the gap closes or the time is up."""
    return _Tree(problem, start, options, clock, workers).search()


class _Tree:
    def __init__(
        self, root: CellProblem, start: Cells, options: Options, clock: Clock, workers: Workers
    ) -> None:
        self.root, self.best, self.options = root, start, options
        self.clock, self.workers = clock, workers
        self.twins = find_twins(root)
        self.frontier = Frontier[tuple[Node, CellProblem]]()
        self.proof = Proof("bound")
        self.model: ModelStats | None = None

    @property
    def cutoff(self) -> float:
        """A bound from which a node is not worth searching. It leaves room for rounding."""
        return self.best.power * (1 - 0.99 * self.options.gap)

    def bound(self, current: float = np.inf) -> float:
        """Whatever was ruled out has a power above the ceiling, so that caps the bound."""
        least = min(current, self.frontier.bound, self.best.power)
        # The totals of the decided points, and any power, are sums with their own rounding.
        return max(0.0, least * (1 - 32 * ROUNDING * (self.root.point_count + 64)))

    def search(self) -> Verdict:
        self.clock.report(self.best.power, 0.0)
        if self.best.power > 0 and self.clock.expired:
            self.frontier.close(0.0)
        elif self.best.power > 0:
            self.frontier.add(0.0, (Node.root(self.root, self.best, self.workers), self.root))
        while self.frontier.next_bound < self.cutoff and not self.clock.expired:
            _, (parent, problem) = self.frontier.take()
            self.proof = replace(self.proof, nodes=self.proof.nodes + 1)
            self._process(parent, problem)
            self.clock.report(self.best.power, self.bound())
        return Verdict(self.best, self.bound(), self.proof, self.model)

    def _process(self, node: Node, problem: CellProblem) -> None:
        tightened = self._tighten(node, problem)
        if tightened is None:
            return
        node = tightened
        children = branch(node, self.best.power - node.bound) if self._is_open(node) else []
        if self._is_open(node) and (self._suits_model(node.problem) or not children):
            node = self._decide(node)
        if not (children and self._is_open(node)):
            self.frontier.close(node.bound)
            return
        for child in children:
            self.frontier.add(node.bound, (node, child))

    def _suits_model(self, problem: CellProblem) -> bool:
        """Split points need many rounds of a model, so by default they are branched on."""
        if self.options.formulation is not None or self.options.solver != "highs":
            return problem.point_count <= NAMED_MILP_POINTS
        return problem.point_count <= MILP_POINTS and not problem.split

    def _is_open(self, node: Node) -> bool:
        return node.bound < self.cutoff and not self.clock.expired

    def _tighten(self, node: Node, problem: CellProblem | None) -> Node | None:
        """Bound and reduce in turn. None if no solution under the ceiling is left."""
        worth_bounding = True
        while problem is not None and (problem := propagate(problem, self.twins)) is not None:
            node = node.within(replace(problem, ceiling=self.best.power))
            if node.problem.point_count == 0:
                self._offer(node.completed(Shares.whole([])))
                return None
            if not worth_bounding:
                return node
            node, certificate = self._ascend(node)
            if not self._is_open(node):
                return node
            before = replace(node.problem, ceiling=self.best.power)
            reduction = reduce(before, certificate, self.clock, self.workers)
            if reduction is None:
                break
            problem, certain = reduction.problem, reduction.certain
            weights = problem.weights
            if certain is not None and (certain @ weights).sum() > WORTH_LIGHTENING * weights.sum():
                node = replace(node, problem=problem).lightened(certain)
                problem = node.problem
            else:
                worth_bounding = _cuts_mixture(problem, node)
        return None

    def _ascend(self, node: Node) -> tuple[Node, Certificate]:
        """Raise the node's bound until it is high enough, or stalls."""
        tolerance = 0.05 * self.options.gap * self.best.power
        ascent = Lagrangian(node.problem, node.home, node.dual, tolerance, self.clock, self.workers)
        recent: deque[float] = deque(maxlen=WINDOW)
        for step in itertools.count(1):
            node = replace(node, dual=ascent.method.dual, bound=max(node.bound, ascent.best.bound))
            self.clock.report(self.best.power, self.bound(node.bound))
            if not self._is_open(node):
                break
            recent.append(ascent.best.bound)
            rise = recent[-1] - recent[0] if len(recent) == WINDOW else np.inf
            missing = self.cutoff - ascent.best.bound
            noticeable = STALL * min(missing, np.sqrt(max(missing, 0) * NARROW * self.best.power))
            stalled = max(rise, ascent.method.promise) < noticeable or step == MOST_STEPS
            if stalled or step % 20 == 0:
                self._offer(node.rounded())
            if stalled or not self._is_open(node):
                break
            ascent.step()
        return node, ascent.best

    def _offer(self, shares: Shares) -> None:
        """Keep `shares`, or the local optimum below it, if that beats the best so far."""
        improved = improve(self.root, shares, self.clock, self.workers, self.best.tolls)
        for cells in (improved, Cells.of(self.root, shares, self.best.tolls)):
            if cells.power < self.best.power:
                self.best = cells

    def _decide(self, node: Node) -> Node:
        """Let the Pyomo model decide the open points."""
        problem = replace(node.problem, ceiling=self.best.power)
        options = replace(self.options, gap=0.98 * self.options.gap, threads=1)
        found = solve_cells(problem, None, options, self.clock.part(self.clock.remaining / 4))
        if found.shares is not None:
            self._offer(node.completed(found.shares))
        if problem.point_count > self.proof.open_points:
            self.proof = Proof("milp", found.formulation, problem.point_count, self.proof.nodes)
            self.model = found.stats
        return replace(node, bound=max(node.bound, found.bound))


def _cuts_mixture(after: CellProblem, node: Node) -> bool:
    """Whether the reduction cut into the mixture, so that bounding again would gain."""
    planes = node.dual.planes
    return bool(planes.mix[~fits(planes, node.home, after)].sum() > 0.1)
