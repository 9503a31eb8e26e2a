"""The relaxation of the cells: dual ascent and reduced-cost fixing, in turn while that helps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from otmodel.engine.ascent import AscentParams, BundleAscent, ascend
from otmodel.engine.choice import Branch
from otmodel.engine.columns import fits
from otmodel.engine.dual import DualFunction
from otmodel.engine.goal import Goal
from otmodel.engine.node import Node
from otmodel.engine.reduction.fixing import (
    SymmetricPairs,
    fix_by_reduced_cost,
    fix_left_out,
    propagate,
)
from otmodel.engine.rows import Rows
from otmodel.engine.subproblem.heavy import fix_by_floor
from otmodel.engine.tree import Stage, Tree
from otmodel.oracles.site import SiteOracle, Wholeness
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers

# Offers shares to a goal, and perhaps better ones near them.
Polish = Callable[[Goal, Shares], None]


@dataclass(frozen=True)
class CellParams:
    """An ascent pauses for heuristics every `period` steps.

    If the incumbent may be far off, it `aims` only these shares above its value: at the root, and
    below it. It is repeated if fixing cuts off columns of the convex weight `worth_ascending`.
    Setting certain shares aside loses the bundle, so it waits for the share `worth_setting_aside`.
    """

    ascent: AscentParams = AscentParams(window=4, stall=0.4, narrow=5e-4)
    aims: tuple[float, float] | None = None
    period: int = 20
    worth_ascending: float = 0.1
    worth_setting_aside: float = 0.25


def cell_ascent(node: Node, tolerance: float, clock: Clock, workers: Workers) -> BundleAscent:
    """Start an ascent on the node's dual function, which is then priced once."""
    problem = node.problem
    dual = DualFunction(problem.weights, Branch.of_all(node.rows), node.rows)
    uavs, wholeness = np.arange(problem.uav_count), Wholeness.for_cells(problem)
    oracle = SiteOracle(problem, uavs, wholeness, clock, workers, node.home)
    return BundleAscent(dual, oracle, node.dual, tolerance, clock)


def ascent_of(
    goal: Goal, node: Node, params: CellParams, is_root: bool = False, guess: float = np.inf
) -> Iterator[tuple[Node, Stage]]:
    """Raise the node's bound towards the cutoff, or towards the `guess` if that is lower."""
    job = goal.job
    ascent = cell_ascent(node, goal.tolerance, job.clock, job.workers)

    def target() -> float:
        if params.aims is None:
            return min(goal.cutoff, guess)
        rise = params.aims[not is_root] * max(abs(ascent.value), goal.size)
        return min(goal.cutoff, ascent.value + rise, guess)

    for step in ascend(ascent, target, params.ascent, job.clock):
        node = replace(
            node, dual=ascent.state, bound=max(node.bound, ascent.value), last=ascent.best
        )
        yield node, Stage.STEP if step % params.period else Stage.PAUSE
    yield node, Stage.END


@dataclass(eq=False)
class CellRelaxation:
    """Bounds the nodes of a tree on cells, from the marginal costs of the `guide`'s cells.

    The `rows` are priced, and of two `symmetric` UAVs the first gets the larger load. `at_root`
    sees the root after its first ascent and before any fixing, which needs a good solution.
    `whole` is the root as it was made, with no point decided.
    """

    params: CellParams
    guide: Callable[[Goal], Cells]
    polish: Polish
    symmetric: SymmetricPairs
    rows: Rows | None = None
    at_root: Callable[[Tree[Node], Node], Node] = lambda _, node: node

    def root(self, goal: Goal) -> Node:
        guide = self.guide(goal)
        narrowed, floor = fix_by_floor(replace(goal.problem, ceiling=goal.ceiling))
        node = Node.root(goal.problem, guide, goal.job.workers)
        if self.rows is not None:
            scaling = self.rows.multiplier_scaling(narrowed.weights, guide.shares, goal.size)
            node = node.with_rows(self.rows, scaling)
        self.whole = node
        return replace(node, bound=floor, pending=fix_left_out(narrowed))

    def tightened(self, tree: Tree[Node], node: Node, guess: float = np.inf) -> Node | None:
        """Ascend and fix in turn. Return None if no solution under the ceiling is left.

        With a `guess`, the node and its bound are only about the solutions below that.
        """
        goal, job, is_worth_ascending = tree.goal, tree.goal.job, True
        problem: CellProblem | None = node.pending or node.problem
        while problem is not None and (problem := propagate(problem, self.symmetric)) is not None:
            node = node.within(replace(problem, ceiling=min(goal.ceiling, guess)))
            if node.problem.point_count == 0:
                self.polish(goal, node.completed(Shares.whole([])))
                return None
            if not is_worth_ascending:
                return node
            node = self._ascended(tree, node, guess)
            if not goal.is_open(node.bound) or node.bound >= guess:
                return node
            assert node.last is not None
            before = replace(node.problem, ceiling=min(goal.ceiling, guess))
            reduction = fix_by_reduced_cost(before, node.last, job.clock, job.workers)
            if reduction is None:
                break
            problem, certain = reduction.problem, reduction.certain
            share = (
                0 if certain is None else (certain @ problem.weights).sum() / problem.weights.sum()
            )
            if certain is not None and share > self.params.worth_setting_aside:
                node = replace(node, problem=problem).without_shares(certain)
                problem = node.problem
            else:
                is_worth_ascending = self._has_cut_off_much(node, problem)
        return None

    def _has_cut_off_much(self, node: Node, narrowed: CellProblem) -> bool:
        """Tell whether fixing has cut off columns that weigh enough for another ascent."""
        bundle, worth = node.dual.bundle, self.params.worth_ascending
        is_lost = ~fits(bundle, node.home, narrowed)
        if bundle.weights[is_lost].sum() > worth:
            # One that rounding has put outside its range would be found again, without end.
            is_lost &= fits(bundle, node.home, node.problem)
        return bool(bundle.weights[is_lost].sum() > worth)

    def _ascended(self, tree: Tree[Node], node: Node, guess: float) -> Node:
        is_root = tree.prices is None
        node = tree.follow(node, ascent_of(tree.goal, node, self.params, is_root, guess), guess)
        if not is_root:
            return node
        assert node.last is not None
        tree.prices = node.points, node.last.prices
        return self.at_root(tree, node)
