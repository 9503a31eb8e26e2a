"""Selection by one Pyomo model of the candidates and the cells."""

from dataclasses import replace

from otmodel.association.models import solve_full_model
from otmodel.engine.candidates import Candidates
from otmodel.engine.tree import BoundedCells
from otmodel.formulations.registry import choose_formulation
from otmodel.problem.cells import Cells, cheapest
from otmodel.runtime.job import Job


def choose_by_full_model(candidates: Candidates, start: Cells, job: Job) -> BoundedCells:
    """Solve the job's formulation, with a limit on the number of candidates that serve."""
    from otmodel.milp.selection import AtMost

    formulation = choose_formulation(job.options.formulation, candidates.problem)
    model = AtMost(candidates.count, formulation, candidates.required)
    # A repair would move points to candidates that were not chosen.
    job = job.with_options(formulation=model)
    found = solve_full_model(candidates.problem, start, job, may_repair=False)
    return replace(found, cells=cheapest(start, found.cells))
