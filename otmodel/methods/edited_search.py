"""The search for a model's best solution, if its objective can be folded into the engine's.

One solve of the folded problem is enough as a rule. If its solution is worth less to the true
objective, since an idle UAV flies or a reward is missed, the search branches on who flies.
"""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otmodel.check.evaluation import score
from otmodel.engine.candidates import Candidates
from otmodel.engine.tree import BoundedCells
from otmodel.formulations.flying import has_flies
from otmodel.methods.edited_cells import edited_cells
from otmodel.methods.whole_model import (
    INFEASIBLE,
    as_numbered,
    at_all_sites,
    first_solution,
    on_all_points,
    solution_of,
)
from otmodel.milp.completion import START_SECONDS
from otmodel.milp.edits import Edits
from otmodel.milp.flying_rows import UserRule
from otmodel.milp.folding import Folded, folded
from otmodel.milp.in_place import load_solution
from otmodel.milp.objective import LinearObjective
from otmodel.milp.selection import Flying
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.cells import Cells
from otmodel.problem.errors import InputWarning
from otmodel.problem.options import SMALLEST_GAP
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Objective
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job

# A solve to this gap tells whether to branch, or how fine a constant in the objective makes the
# engine's gap. That is then asked for with this share, since a better solution changes it.
ROUGH_GAP, GAP_SHARE = 0.02, 0.9


@dataclass(frozen=True, eq=False)
class Plan:
    """A solution that keeps every row, with its true `value` and the values of the rows' `columns`.

    `cells` are on the points of the edits, and `shares` on all points.
    """

    value: float
    cells: Shares
    shares: Shares
    flies: Bools
    columns: Floats
    solution: Solution


class EditedSearch:
    """Branch and bound on which UAVs fly, with the engine as its relaxation."""

    def __init__(self, job: Job, model: Any, objective: LinearObjective, edits: Edits) -> None:
        self._job, self._model, self._objective, self._edits = job, model, objective, edits
        self._everywhere = at_all_sites(job.instance, objective.problem)
        if edits.on_flying is not None:
            rule = UserRule(edits.on_flying, len(self._everywhere), job.clock)
            self._everywhere = replace(self._everywhere, rules=(*self._everywhere.rules, rule))
        self._best: Plan | None = None
        self._last: BoundedCells | None = None
        self._guides: list[Shares] = []

    def run(self, load: bool) -> tuple[Outcome, Objective | None]:
        """Search, and return the outcome, with the objective if that is an edited one."""
        flying = Flying.of(self._model, self._everywhere.count)
        keeps_start = self._offer_start(flying)
        bound, best, last, sign = self._bound(flying), self._best, self._last, self._objective.sign
        assert last is not None
        if best is None and bound == math.inf:
            return Outcome(model=last.model, infeasible=INFEASIBLE), None
        outcome = Outcome(model=last.model)
        if best is not None:
            if not keeps_start:
                message = "the start breaks a constraint, so it was only a guide"
                warnings.warn(message, InputWarning, stacklevel=4)
            self._edits.require_no_doubt(best.columns)
            if load:
                load_solution(self._model, best.shares, best.flies, self._job.options)
            bound = min(bound, best.value)
            outcome = replace(outcome, solution=best.solution, proof=last.proof)
        if self._objective.is_edited:
            value = None if best is None else sign * best.value
            return outcome, Objective("edited", "", value, sign * bound)
        bound = max(bound, 0.0)
        return replace(outcome, bound=bound, association_bound=bound), None

    def _offer_start(self, flying: Flying) -> bool:
        """Take the caller's start, if there is one. Return False if it breaks an edit.

        A search by an edited objective may miss the power caps, so cells of little power stand in.
        """
        job, edits = self._job, self._edits
        needs_one = self._objective.is_edited and edits.problem.is_capped
        start = as_numbered(
            job.instance, self._model, first_solution(job) if needs_one else job.cells
        )
        if start is None:
            return True
        self._guides = [edits.contracted(start)]
        if job.cells is not None and job.instance.fleet.formation:
            given = self._everywhere.crew(self._everywhere.cells(job.cells).loads)
            flying = flying if given is None else flying.exactly(given | flying.must)
            edits = edits.within(flying)
        plan = self._offer(self._guides[0], edits, flying, clock := Clock(START_SECONDS))
        # It may pay to fly for a point with no users.
        hosts = np.isin(np.arange(len(flying.may)), start.uav)
        if self._objective.by_pair[:, edits.groups < 0].any() and flying.allows(hosts):
            flying = replace(flying, must=flying.must | hosts)
            self._offer(self._guides[0], edits.within(flying), flying, clock)
        return plan is not None or job.cells is None

    def _bound(self, flying: Flying) -> float:
        """Search depth first until there is a plan, and then best first. Return the bound."""
        waiting, closed = [(-math.inf, flying)], math.inf
        while waiting and (self._last is None or self._is_open(min(b for b, _ in waiting))):
            if self._best is not None:
                waiting.sort(key=lambda node: -node[0])
            known, flying = waiting.pop()
            bound, plan = self._solve(flying)
            regrets = np.zeros(1) if plan is None else self._regrets(plan, flying)
            if self._is_open(bound := max(bound, known)) and regrets.any():
                waiting += [(bound, child) for child in flying.branches(int(regrets.argmax()))]
            else:
                closed = min(closed, bound)
        return min([closed, *(bound for bound, *_ in waiting)])

    def _is_open(self, bound: float) -> bool:
        best, job = self._best, self._job
        is_near = best is not None and bound >= best.value - job.options.gap * abs(best.value)
        return bound < math.inf and not (is_near or job.clock.should_stop())

    def _solve(self, flying: Flying) -> tuple[float, Plan | None]:
        """Solve the folded problem, as finely as the true objective needs. Return its bound."""
        objective, job = self._objective, self._job
        folding, bound, plan = folded(objective, self._edits, flying), -math.inf, None
        if objective.is_edited or objective.by_flying.any():
            job = job.part()  # the log is for the instance's true objective
        gap = max(job.options.gap, ROUGH_GAP if folding.constant else 0)
        while True:
            starts = self._guides if self._best is None else [self._best.cells]
            everywhere = self._with_best_crew(flying)
            found = edited_cells(
                everywhere,
                folding.edits,
                flying,
                starts,
                job.with_options(gap=gap),
                objective.is_edited,
            )
            self._last, cells = found, found.cells
            if cells.is_valid:
                crew = everywhere.crew(cells.loads)
                flown = flying if crew is None else flying.exactly(crew)
                plan = self._offer(cells.shares, folding.edits.within(flown), flown, job.clock)
            bound = max(bound, self._converted(folding, found.bound))
            if plan is None or not (
                math.inf > cells.objective > found.bound and self._is_open(bound)
            ):
                return bound, plan
            size = abs(folding.value(cells.objective)) / (folding.unit * cells.objective)
            needed = max(GAP_SHARE * job.options.gap * size, SMALLEST_GAP)
            if needed >= min(GAP_SHARE * gap, 1 - found.bound / cells.objective):
                return bound, plan
            gap = needed

    def _with_best_crew(self, flying: Flying) -> Candidates:
        """Forget who flew in other branches, but for the best plan if it lies in this one."""
        best, everywhere = self._best, replace(self._everywhere, crews={})
        if best is not None and flying.allows(best.flies):
            everywhere.flown(Cells.of(everywhere.problem, best.shares), best.flies | flying.must)
        return everywhere

    def _converted(self, folding: Folded, watts: float) -> float:
        """Convert a bound of the engine's. One that only rounding parts from a value is that."""
        bound, best = folding.value(watts), self._best
        if best is not None and abs(best.value - bound) <= folding.rounding:
            return best.value
        return bound - folding.rounding

    def _offer(self, cells: Shares, edits: Edits, flying: Flying, clock: Clock) -> Plan | None:
        """Complete the cells to a plan, if they keep every row, and keep that if it is the best."""
        objective, instance = self._objective, self._job.instance
        costs = objective.by_flying if objective.by_flying.any() else np.ones(len(flying.may))
        if (columns := edits.completed(cells, clock, costs)) is None:
            return None
        flies = flying.must | (edits.problem.loads(cells) > 0)
        for uav, column in edits.own_flies.items():
            flies[uav] |= columns[column] >= 1
        for uav in np.argsort(costs, kind="stable").tolist():
            is_free = flying.may[uav] and uav not in edits.own_flies
            flies[uav] |= is_free and costs[uav] < 0 and flies.sum() < flying.count
        if not flying.allows(flies):
            return None
        shares = on_all_points(
            self._everywhere, self._edits, cells, flies, columns, objective.by_pair
        )
        solution = solution_of(
            instance, self._everywhere, shares, flies if has_flies(self._model) else None
        )
        if not score(instance, solution).feasible:
            return None
        plan = Plan(objective.value(shares, flies), cells, shares, flies, columns, solution)
        if self._best is None or plan.value < self._best.value:
            self._best = plan
        return plan

    def _regrets(self, plan: Plan, flying: Flying) -> Floats:
        """Estimate how much of the plan's value the folded problem misses, by undecided UAV."""
        objective, costs = self._objective, self._objective.by_flying
        is_idle = objective.problem.loads(plan.shares) == 0
        is_missed = np.where(costs > 0, plan.flies & is_idle, ~plan.flies | flying.is_scarce)
        empty = self._edits.groups < 0
        table, by_pair = plan.shares.table(*objective.by_pair.shape), objective.by_pair[:, empty]
        savings = ((table[:, empty] * by_pair).sum(axis=0) - by_pair).clip(min=0)
        savings = (savings * objective.problem.allowed[:, empty]).sum(axis=1)
        return np.asarray((np.abs(costs) * is_missed + savings) * flying.undecided)
