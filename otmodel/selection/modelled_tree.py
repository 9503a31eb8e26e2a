"""Branch and bound on the candidates, where a Pyomo model finds the cells of each set."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.proximal import DualState
from otmodel.engine.tree import BoundedCells
from otmodel.problem.arrays import Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.runtime.job import Job
from otmodel.selection.tree import CandidateTree

# Solves a problem in which only some candidates may serve, for solutions below a limit in watts.
SetSolver = Callable[[CellProblem, float, Job], BoundedCells]


class ModelledCandidateTree(CandidateTree):
    """Only the cells of `solve_set` become incumbents. `guide` gives the first prices and set."""

    def __init__(
        self, candidates: Candidates, start: Cells, guide: Cells, solve_set: SetSolver, job: Job
    ) -> None:
        super().__init__(candidates, start, job, guide)
        self._solve_set = solve_set
        self._bounds: dict[bytes, float] = {}

    def root(self) -> tuple[Branch, DualState]:
        """A candidate with a least load has to fly."""
        branch, dual = super().root()
        self._try(self.candidates.chosen(self.guide.shares)[0])
        vacancies = self.candidates.count - branch.required.sum()
        required = np.flatnonzero((self.problem.min_load > 0) & branch.optional)[:vacancies]
        return branch.deciding(required, []), dual

    def _try(self, chosen: Ints) -> Cells:
        if chosen.tobytes() not in self._bounds:
            may_serve = np.isin(np.arange(len(self.candidates)), chosen)[:, None]
            problem = replace(self.problem, allowed=self.problem.allowed & may_serve)
            found = self._solve_set(problem, self.cutoff, self.job.part())
            if found.cells.is_valid:
                self.offer(found.cells.shares)
            self.note_model(found.proof, found.model)
            self._bounds[chosen.tobytes()] = found.bound
        return self.best

    def _associate(self, chosen: Ints, cells: Cells) -> float:
        return self._bounds[chosen.tobytes()]
