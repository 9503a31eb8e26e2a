"""Pyomo models that decide what is left of a problem. Pyomo loads only when one is built."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otmodel.association.relaxation import Polish
from otmodel.engine.node import Node
from otmodel.engine.tree import BoundedCells, Tree
from otmodel.formulations.registry import choose_formulation
from otmodel.heuristics.cells.lemma1 import repairing
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.result import Proof
from otmodel.runtime.job import Job

# A model of a node gets these shares of the time left, and of the gap.
MILP_TIME, MILP_GAP = 1 / 4, 0.98
# The share of the time for any solution at all.
PACKING_SHARE = 0.1


def solve_full_model(
    problem: CellProblem, start: Cells, job: Job, may_repair: bool = True
) -> BoundedCells:
    """Solve the job's formulation of the whole problem, with no help from prices."""
    from otmodel.milp.refine import solve_cells

    formulation = choose_formulation(job.options.formulation, problem)
    proof = Proof("milp", formulation.name, problem.point_count)
    if start.objective == 0:
        return BoundedCells(start, 0.0, proof)
    problem = replace(problem, ceiling=min(start.objective, problem.objective_limit))
    first = start.shares if start.is_valid else None
    repair = repairing(problem, job.clock) if may_repair else None
    found = solve_cells(problem, first, job.options, job.clock, job.log, repair=repair)
    cells = start if found.shares is None else Cells.of(problem, found.shares)
    is_impossible = not cells.is_valid and problem.is_ruled_out_by(found.bound)
    return BoundedCells(cells, np.inf if is_impossible else found.bound, proof, found.stats)


@dataclass(frozen=True)
class SmallModel:
    """A finisher that gives a model every leaf, and every node of up to `most_points` points."""

    most_points: int
    polish: Polish

    def __call__(self, tree: Tree[Node], node: Node, is_leaf: bool) -> Node:
        if not is_leaf and node.problem.point_count > self.most_points:
            return node
        from otmodel.milp.refine import solve_cells

        goal, job = tree.goal, tree.goal.job
        problem = replace(node.problem, ceiling=goal.ceiling)
        options = replace(job.options, gap=MILP_GAP * job.options.gap, threads=1)
        found = solve_cells(problem, None, options, job.part(MILP_TIME).clock)
        if found.shares is not None:
            self.polish(goal, node.completed(found.shares))
        tree.note_model(Proof("milp", found.formulation, problem.point_count), found.stats)
        return replace(node, bound=max(node.bound, found.bound))


@dataclass(eq=False)
class AnyPacking:
    """A finisher that asks a model once for any solution at all, if there is none yet.

    `add_rows` adds the side constraints to that model, and says whether they are linear.
    """

    polish: Polish
    add_rows: Callable[[Any], bool] = lambda _: True
    _has_asked: bool = False

    def __call__(self, tree: Tree[Node], node: Node, is_leaf: bool) -> Node:
        goal = tree.goal
        if goal.best.is_valid or self._has_asked:
            return node
        from otmodel.milp.packing import find_packing

        self._has_asked, job = True, goal.job.part(PACKING_SHARE)
        shares, is_impossible = find_packing(goal.problem, job.options, job.clock, self.add_rows)
        if shares is not None:
            self.polish(goal, shares)
        return replace(node, bound=goal.limit) if is_impossible else node
