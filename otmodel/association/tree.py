"""Branch and bound on the cells.

At each node, dual ascent and reduced-cost fixing take turns for as long as that helps. If few
points stay open, a Pyomo model decides them. Otherwise the node is branched on.
"""

from dataclasses import replace

from otmodel.association.branch_and_bound import BranchAndBound
from otmodel.association.branching import branch
from otmodel.association.search.lemma1 import improve
from otmodel.lagrangian.ascent import AscentParams, ascend
from otmodel.lagrangian.columns import fits
from otmodel.lagrangian.fixing import fix_by_reduced_cost, propagate, symmetric_pairs
from otmodel.lagrangian.node import Node
from otmodel.lagrangian.relaxation import DualBound, Relaxation
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.result import Proof
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

ASCENT = AscentParams(window=4, stall=0.4, narrow=5e-4)
# The fractional solution is rounded after so many steps of an ascent, and at its end.
ROUNDING_PERIOD = 20
# Above this many open points, branching is quicker than the Pyomo model. A formulation that the
# caller has named gets more of the work.
MILP_POINTS, NAMED_MILP_POINTS = 30, 300
# A model gets these shares of the time left, and of the gap.
MILP_TIME, MILP_GAP = 1 / 4, 0.98
# Setting certain shares aside loses the bundle, so it waits until they are this much of all.
WORTH_SETTING_ASIDE = 0.25
# The ascent is repeated if fixing has cut off columns of this much convex weight.
WORTH_ASCENDING = 0.1


class CellTree(BranchAndBound[tuple[Node, CellProblem]]):
    """A waiting node is its parent, and the narrower problem that it has to solve."""

    def __init__(self, problem: CellProblem, start: Cells, job: Job) -> None:
        super().__init__(problem, start, job)
        self.symmetric = symmetric_pairs(problem)

    def root(self) -> tuple[Node, CellProblem]:
        return Node.root(self.problem, self.best, self.job.workers), self.problem

    def process(self, bound: float, part: tuple[Node, CellProblem]) -> None:
        node = self._tighten(*part)
        if node is None:
            return
        children = branch(node, self.best.power - node.bound) if self.is_open(node.bound) else []
        if self.is_open(node.bound) and (self._suits_model(node.problem) or not children):
            node = self._solve_model(node)
        if not (children and self.is_open(node.bound)):
            self.close(node.bound)
            return
        for child in children:
            self.add(node.bound, (node, child))

    def _suits_model(self, problem: CellProblem) -> bool:
        """Split points need many rounds of a model, so by default they are branched on."""
        if self.job.options.formulation is not None or self.job.options.solver != "highs":
            return problem.point_count <= NAMED_MILP_POINTS
        return problem.point_count <= MILP_POINTS and not problem.split

    def _tighten(self, node: Node, problem: CellProblem | None) -> Node | None:
        """Ascend and fix in turn. None if no solution under the ceiling is left."""
        is_worth_ascending = True
        while problem is not None and (problem := propagate(problem, self.symmetric)) is not None:
            node = node.within(replace(problem, ceiling=self.best.power))
            if node.problem.point_count == 0:
                self._search_from(node.completed(Shares.whole([])))
                return None
            if not is_worth_ascending:
                return node
            node, dual = self._ascend(node)
            if not self.is_open(node.bound):
                return node
            before = replace(node.problem, ceiling=self.best.power)
            reduction = fix_by_reduced_cost(before, dual, self.job.clock, self.job.workers)
            if reduction is None:
                break
            problem, certain = reduction.problem, reduction.certain
            weights, bundle = problem.weights, node.dual.bundle
            if (
                certain is not None
                and (certain @ weights).sum() > WORTH_SETTING_ASIDE * weights.sum()
            ):
                node = replace(node, problem=problem).without_shares(certain)
                problem = node.problem
            else:
                lost = bundle.weights[~fits(bundle, node.home, problem)].sum()
                is_worth_ascending = lost > WORTH_ASCENDING
        return None

    def _ascend(self, node: Node) -> tuple[Node, DualBound]:
        relaxation = Relaxation(node, self.tolerance, self.job.clock, self.job.workers)
        for step in ascend(relaxation, lambda: self.cutoff, ASCENT, self.job.clock):
            bound = max(node.bound, relaxation.value)
            node = replace(node, dual=relaxation.method.state, bound=bound)
            self.report(bound)
            if not self.is_open(bound):
                break
            if step % ROUNDING_PERIOD == 0:
                self._search_from(node.rounded())
        if self.is_open(node.bound):
            self._search_from(node.rounded())
        return node, relaxation.best

    def _search_from(self, shares: Shares) -> None:
        """Offer `shares`, and the local optimum below them."""
        job = self.job
        improved = improve(self.problem, shares, job.clock, job.workers, self.best.multipliers)
        self.offer(improved.shares, improved.multipliers)
        self.offer(shares, self.best.multipliers)

    def _solve_model(self, node: Node) -> Node:
        """Let the Pyomo model decide the open points."""
        from otmodel.milp.refine import solve_cells

        problem = replace(node.problem, ceiling=self.best.power)
        options = replace(self.job.options, gap=MILP_GAP * self.job.options.gap, threads=1)
        found = solve_cells(problem, None, options, self.job.part(MILP_TIME).clock)
        if found.shares is not None:
            self._search_from(node.completed(found.shares))
        self.note_model(Proof("milp", found.formulation, problem.point_count), found.stats)
        return replace(node, bound=max(node.bound, found.bound))
