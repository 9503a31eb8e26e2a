"""Solve a `CellProblem` with a formulation: build, scale, solve, check, and build again.

Each round's model leaves out what lies above the best power so far, and is scaled to it. A
solver's answer counts only by its true power and its true loads. Its bound counts less the margin
of `Scale.watts`, and not at all if a known solution lies below it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import pyomo.environ as pyo

from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.registry import choose_formulation
from otmodel.milp import answers
from otmodel.milp.cuts import NoGood, Obeys, add_cuts, always, are_alike, cuts_against
from otmodel.milp.narrowing import can_be_modelled, narrowed, with_load_ranges
from otmodel.milp.scaling import Scale, add_cutoff, provable_gap, scale_objective
from otmodel.milp.size import built_in_time, can_build, merged
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.options import Options
from otmodel.problem.result import ModelStats
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.progress import ProgressLog
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import OBJECTIVE_SIZE, Controls

# The search ends after this many rounds in a row with no better power and no better bound.
PATIENCE = 30

# The model is built anew, with narrower ranges, once the power falls to this share.
REBUILD_AT = 0.7

# Up to this many points, the solver's presolve and heuristics cost more time than they save.
FEW_POINTS = 100
# With a node limit, presolve and heuristics are also used on models of more variables and rows.
SMALL_MODEL = 1000

# Proof constant: at the tolerances of a finer gap, HiGHS's presolve has cut off optima.
FINEST_PRESOLVED_GAP = 4e-7

Repair = Callable[[Shares], Shares]


@dataclass(frozen=True, eq=False)
class MilpOutcome:
    """The best shares that keep the load limits, and watts that no solution lies below."""

    shares: Shares | None
    bound: float
    formulation: str
    stats: ModelStats | None


def solve_cells(
    problem: CellProblem,
    start: Shares | None,
    options: Options,
    clock: Clock,
    log: ProgressLog | None = None,
    *,
    obeys: Obeys = always,
    node_limit: int | None = None,
    floor: float = 0.0,
    repair: Repair | None = None,
) -> MilpOutcome:
    """Solve until the bound is within the gap of the best power or of the finite ceiling.

    A solution counts only if it `obeys` the side constraints that the formulation has, if any.
    A solve that reaches the solver's `node_limit` is the last. `floor` is a bound that is known.
    `repair` is tried on each answer that breaks a power cap, as those of a relaxation do.
    """
    formulation = choose_formulation(options.formulation, problem)
    options = replace(options, gap=provable_gap(problem, options.gap))
    refinement = _Refinement(
        problem, formulation, options, clock, log or ProgressLog(), obeys, node_limit, floor, repair
    )
    if start is not None:
        refinement.consider(start)
    is_safe = can_be_modelled(problem)
    while is_safe and not (refinement.is_done or clock.should_stop()) and refinement.solve_once():
        pass
    return MilpOutcome(refinement.best, refinement.bound, formulation.name, refinement.stats)


@dataclass(eq=False)
class _Refinement:
    """What the rounds so far have found."""

    problem: CellProblem
    formulation: Formulation
    options: Options
    clock: Clock
    log: ProgressLog
    obeys: Obeys
    node_limit: int | None
    floor: float
    repair: Repair | None

    def __post_init__(self) -> None:
        self.solver = find_solver(self.options.solver, linear=self.formulation.linear)
        self.best: Shares | None = None
        self.power = math.inf
        self.bound = 0.0
        self.stats: ModelStats | None = None
        self.visited: list[Shares] = []
        self.cuts: list[NoGood] = []
        self.best_is_cut_off = False
        self.has_failed = False
        self.is_descending = self.formulation.kind != "restriction"
        self.idle_rounds = 0

    @property
    def ceiling(self) -> float:
        return min(self.power, self.problem.ceiling)

    @property
    def is_done(self) -> bool:
        is_near_floor = self.floor >= (1 - self.options.gap) * self.power
        return is_near_floor or self.bound >= (1 - self.options.gap) * self.ceiling

    @property
    def witness(self) -> Shares | None:
        """A solution that the model must contain, and that therefore tests its bound."""
        return None if self.best_is_cut_off or self.power > self.problem.ceiling else self.best

    def consider(self, shares: Shares) -> None:
        self.visited.append(shares)
        if self.repair and self.problem.breaches(shares).over_cap.any():
            shares = self.repair(shares)
        power = Cells.of(self.problem, shares).objective
        if power < self.power and self.obeys(shares):
            self.best, self.power, self.best_is_cut_off = shares, power, False
            self.bound = min(self.bound, power)
            self.log.report(power, of=shares)

    def solve_once(self) -> bool:
        """Run one round, and tell whether another could help."""
        name, scale = self.formulation.name, Scale(self.ceiling, self.options.gap)
        if not can_build(int(self.problem.allowed.sum()), name, self.clock):
            return False
        problem = self._narrowed()
        if problem is None:
            self._accept_bound(math.inf)
            return False
        if not can_build(size := self.formulation.size(problem), name, self.clock):
            return False
        model = built_in_time(partial(self._model, problem, scale.power), self.clock)
        if model is None:
            return False
        run = self.solver(model, self._controls(scale, size), self.clock)
        self.stats = merged(self.stats, scale.stats(run.stats))
        shares = None if run.objective is None else answers.read_shares(model, self.problem)
        has_nodes_left = run.stats is None or run.stats.nodes < (self.node_limit or math.inf)
        return self._learn(shares, scale.watts(run.bound)) and has_nodes_left

    def _learn(self, shares: Shares | None, bound: float) -> bool:
        ceiling_before, bound_before = self.ceiling, self.bound
        is_repeat = shares is not None and any(are_alike(shares, v) for v in self.visited)
        if shares is not None:
            self.consider(shares)
        self.is_descending = self.ceiling < ceiling_before
        is_trusted = self._accept_bound(bound)
        if self.formulation.kind == "restriction":
            return False
        if shares is None or not is_trusted:
            return self._may_retry()
        if is_repeat and bound == -math.inf:
            return False  # Further rounds would only serve a bound, and this solver gives none.
        if not self.problem.split:
            self._cut_off_if_misjudged(shares, is_repeat)
        elif self.formulation.kind == "exact":
            # Only a better scale could change the answer.
            return self.ceiling <= REBUILD_AT * ceiling_before
        has_gained = self.ceiling < ceiling_before or self.bound > bound_before
        self.idle_rounds = 0 if has_gained else self.idle_rounds + 1
        return self.idle_rounds < PATIENCE

    def _narrowed(self) -> CellProblem | None:
        """Narrow the problem under the ceiling.

        A restriction gets the plain ranges, since it may derive its own choices from them.
        """
        if self.formulation.kind == "restriction":
            return with_load_ranges(replace(self.problem, ceiling=math.inf))
        return narrowed(replace(self.problem, ceiling=self.ceiling))

    def _model(self, problem: CellProblem, ceiling: float) -> pyo.ConcreteModel:
        options = self.options
        tolerance = options.gap * ceiling / 4
        settings = Settings(options.pieces, options.loads, tuple(self.visited), tolerance)
        model = self.formulation.build(problem, settings)
        scale_objective(model, ceiling)
        add_cuts(model, self.cuts)
        if (witness := self.witness) is not None:
            answers.set_start(model, problem, witness)
        elif self.formulation.kind != "restriction":
            add_cutoff(model)
        return model

    def _controls(self, scale: Scale, size: int) -> Controls:
        def report(bound: float) -> None:
            if self.formulation.kind != "restriction" and bound <= OBJECTIVE_SIZE:
                self.log.report(bound=max(scale.watts(bound), 0.0))

        options, is_large = self.options, self.problem.point_count > FEW_POINTS
        is_large |= self.node_limit is not None and size > SMALL_MODEL
        # Half of the gap is left for the model's own error.
        good_enough = self.floor * (1 + options.gap / 2) / scale.power
        return Controls(
            gap=options.gap / 2,
            threads=options.threads,
            seed=options.seed,
            presolve=(is_large and options.gap >= FINEST_PRESOLVED_GAP) != self.has_failed,
            heuristics=is_large and not self.problem.split,
            target=max(REBUILD_AT * self.is_descending, good_enough) * OBJECTIVE_SIZE or -math.inf,
            on_bound=report,
            tee=options.tee,
            options=options.solver_options,
            node_limit=self.node_limit,
            strong_branching=self.node_limit is None,
        )

    def _accept_bound(self, bound: float) -> bool:
        """Record a solver's bound, or return False if a known solution refutes it."""
        if self.witness is not None and bound > self.power:
            return False
        if self.formulation.kind != "restriction":
            self.bound = max(self.bound, min(bound, self.ceiling))
            self.log.report(bound=self.bound)
        return True

    def _may_retry(self) -> bool:
        """Record a failure, and tell whether it is the first.

        A solver that fails gets one more try, with its presolve switched the other way.
        """
        is_first, self.has_failed = not self.has_failed, True
        return is_first

    def _cut_off_if_misjudged(self, shares: Shares, is_repeat: bool) -> None:
        """Remove whole shares that only the solver's tolerances make feasible, or cheap."""
        if is_repeat or not Cells.of(self.problem, shares).is_valid or not self.obeys(shares):
            self.cuts += cuts_against(self.problem, shares)
            if self.best is not None and are_alike(shares, self.best):
                self.best_is_cut_off = True
