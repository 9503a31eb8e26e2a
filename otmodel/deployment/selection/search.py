"""Selection by branching on candidates or, without reduction, by one Pyomo model."""

from dataclasses import replace

from otmodel.association.branch_and_bound import BoundedCells
from otmodel.association.steps import by_full_model
from otmodel.deployment.selection.candidates import Candidates, at_candidates
from otmodel.deployment.selection.tree import CandidateTree
from otmodel.formulations.registry import choose_formulation, is_restriction
from otmodel.problem.cells import Cells, cheapest
from otmodel.problem.errors import InputError
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job


def select(job: Job, start: Solution) -> Outcome:
    """The best candidates and cells, from a `start` that keeps the load limits.

    The method `milp`, or `reduce=False`, hands the full model to the solver.
    """
    options, candidates = job.options, Candidates.of(job.instance, job.workers)
    first = candidates.cells(start)
    if is_restriction(options.formulation):
        raise InputError("a restriction, such as transport, cannot choose among candidates")
    if (options.reduce and options.method != "milp") or first.power == 0:
        found = CandidateTree(candidates, first, job).search()
    else:
        found = _by_full_model(candidates, first, job)
    solution = candidates.solution(found.cells.shares)
    return Outcome(solution, found.bound, found.bound, found.proof, found.model)


def _by_full_model(candidates: Candidates, start: Cells, job: Job) -> BoundedCells:
    """The solver's tolerance can leave tiny parts of split points at grounded candidates."""
    from otmodel.milp.answers import split_shares
    from otmodel.milp.selection import AtMost

    model = AtMost(
        candidates.count, choose_formulation(job.options.formulation, candidates.problem)
    )
    found = by_full_model(candidates.problem, start, job.with_options(formulation=model))
    chosen, shares = candidates.chosen(found.cells.shares)
    problem = candidates.only(chosen)
    if problem.split:
        shares = split_shares(shares.table(*problem.allowed.shape), problem)
    cells = Cells.of(candidates.problem, at_candidates(shares, chosen))
    return replace(found, cells=cheapest(start, cells))
