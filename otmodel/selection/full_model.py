"""Selection by one Pyomo model of the candidates and the cells."""

from dataclasses import replace

from otmodel.association.models import solve_full_model
from otmodel.engine.candidates import Candidates, at_candidates
from otmodel.engine.tree import BoundedCells
from otmodel.formulations.registry import choose_formulation
from otmodel.problem.cells import Cells, cheapest
from otmodel.runtime.job import Job


def choose_by_full_model(candidates: Candidates, start: Cells, job: Job) -> BoundedCells:
    """Solve the model, and clear the tiny parts that it may leave at grounded candidates."""
    from otmodel.milp.answers import split_shares
    from otmodel.milp.selection import AtMost

    formulation = choose_formulation(job.options.formulation, candidates.problem)
    model = AtMost(candidates.count, formulation, candidates.required)
    # A repair would move points to candidates that were not chosen.
    job = job.with_options(formulation=model)
    found = solve_full_model(candidates.problem, start, job, may_repair=False)
    if not found.cells.is_valid:
        return found
    chosen, shares = candidates.chosen(found.cells.shares)
    problem = candidates.problem.only(chosen)
    if problem.split:
        shares = split_shares(shares.table(*problem.allowed.shape), problem)
    cells = Cells.of(candidates.problem, at_candidates(shares, chosen))
    return replace(found, cells=cheapest(start, cells))
