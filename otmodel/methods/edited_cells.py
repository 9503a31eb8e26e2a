"""The cells of an edited model, once its objective is the engine's own."""

from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.engine.candidates import Candidates
from otmodel.engine.reduction.fixing import propagate
from otmodel.engine.rows import Rows
from otmodel.engine.tree import BoundedCells
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.methods.among import choose
from otmodel.methods.anywhere import SEARCH_SHARE_BEFORE_BOUND
from otmodel.methods.at_sites import SEARCH_SHARE
from otmodel.methods.plans import Planner, impossible, selection_goal
from otmodel.milp.edits import Edits
from otmodel.milp.presolve import absorbed, side_rows
from otmodel.milp.selection import Flying
from otmodel.problem.arrays import Bools
from otmodel.problem.cells import CellProblem, Cells, cheapest, no_cells
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

# The share of the time for the selection with no rows.
UNEDITED_SHARE = 0.3


def edited_cells(
    everywhere: Candidates,
    edits: Edits,
    flying: Flying,
    starts: list[Shares],
    job: Job,
    may_search: bool,
) -> BoundedCells:
    """Find and bound the best cells that keep the edits. The bound is inf if there are none.

    If it `may_search` and no row is left to price, this does as `solve` does. It does so too under
    rows on `flies` alone, which are among the rules of `everywhere`. Its `crews` say who flies.
    """
    none = Rows.none(*edits.problem.loss.shape)
    problem, rows = (
        (edits.problem, none) if edits.only_flying else absorbed(edits.problem, side_rows(edits))
    )
    if problem is None or flying.vacancies < 0 or propagate(problem, []) is None:
        return impossible(edits.problem)
    has_rows = rows or edits.rows.own or edits.rows.nonlinear or edits.rows.sets
    is_plain = edits.only_flying or (may_search and not has_rows)
    count = min(flying.count, int(flying.may.sum()))
    starts = [shares for shares in starts if flying.allows(problem.loads(shares) > 0)]
    if flying.is_scarce or problem.cost.has_opening or everywhere.rules:
        posed = replace(everywhere.posed, points=edits.first_points, problem=problem)
        candidates = Candidates(
            posed, count, flying.must, flying.undecided, count, everywhere.rules, everywhere.crews
        )
        if is_plain and not problem.min_load.any():
            found = _chosen(candidates, starts, job)
        else:
            found = _selected(candidates, rows, edits, starts, job)
    elif is_plain:
        found = _searched(problem, starts, job)
    else:
        found = Planner.of(job.options).edited(edits, rows, problem, starts, job, np.inf)
    is_ruled_out = not found.cells.is_valid and problem.is_ruled_out_by(found.bound)
    return replace(found, bound=min([np.inf if is_ruled_out else found.bound, *edits.undecided]))


def _searched(problem: CellProblem, starts: list[Shares], job: Job) -> BoundedCells:
    job, clock = _as_solve(job), job.within(SEARCH_SHARE).clock
    first = cheapest(
        lemma1_cells(problem, clock, job.workers),
        *(improve(problem, shares, clock, job.workers) for shares in starts),
    )
    return Planner.of(job.options).cells(problem, first, job)


def _chosen(candidates: Candidates, starts: list[Shares], job: Job) -> BoundedCells:
    problem = candidates.problem
    start = cheapest(no_cells(problem), *(Cells.of(problem, shares) for shares in starts))
    try:
        return choose(candidates, start, _as_solve(job), SEARCH_SHARE_BEFORE_BOUND)
    except NoCells as failure:
        return replace(impossible(problem), bound=np.inf if failure.proved else 0.0)


def _selected(
    candidates: Candidates, rows: Rows, edits: Edits, starts: list[Shares], job: Job
) -> BoundedCells:
    """Branch on the candidates by the bound without the rows, and solve each set with them."""
    planner, problem = Planner.of(job.options), candidates.problem
    unedited = job.part(UNEDITED_SHARE).with_options(solver="highs", solver_options={}, tee=False)
    loose = _chosen(candidates.with_problem(edits.problem), starts, unedited)
    if loose.bound == np.inf or len(loose.cells.shares.uav) == 0:
        return loose
    guide = Cells.of(edits.problem, loose.cells.shares)
    candidates = replace(candidates, expected=len(candidates.chosen(guide.shares)[0]))
    goal = selection_goal(candidates, no_cells(problem), guide, job)
    goal.floor = loose.bound
    crews = list[tuple[Shares, Bools]]()

    def flown(flies: Bools) -> Edits:
        """Under rules on flying, a selection says exactly who flies."""
        if not candidates.rules:
            return edits
        return edits.within(Flying(flies, flies, candidates.count))

    for cells in (Cells.of(problem, shares) for shares in (guide.shares, *starts)):
        if (flies := candidates.crew(cells.loads)) is None:
            flies = candidates.required | (cells.loads > 0)
        if flown(flies).completed(cells.shares, job.clock) is not None:
            goal.take(candidates.flown(cells, flies))
            crews.append((cells.shares, flies))

    def solve_set(part: CellProblem, flies: Bools, job: Job, limit: float) -> BoundedCells:
        decided = flown(flies)
        narrowed, left = absorbed(part, rows if decided is edits else side_rows(decided))
        if narrowed is not None and propagate(narrowed, []) is not None:
            found = planner.edited(decided, left, narrowed, [], job, limit)
            crews.append((found.cells.shares, flies))
            if found.cells.is_valid or not narrowed.is_ruled_out_by(found.bound):
                return found
        return impossible(part)

    best = planner.modelled_selection(candidates, goal, guide, solve_set)
    # Rows can tie an idle UAV to the shares, so the cheapest crew of these stations may not do.
    for shares, flies in crews:
        if candidates.rules and best.cells.is_valid and shares is best.cells.shares:
            candidates.crews[(best.cells.loads > 0).tobytes()] = flies
    return best


def _as_solve(job: Job) -> Job:
    return job.with_options(method="exact", reduce=True)
