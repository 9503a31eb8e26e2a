"""Solve an `Aim` by models: build, solve, test at the true powers, and build again, finer.

Each round's model holds every solution that is as good as the best one, so its bound counts, less
the margin of its `Scale`. An answer that breaks a cap only in its true power is cut off if points
are whole, and the next model is finer around it. A model of the powers' tangents then looks for a
true solution nearby.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.aims import Aim
from otmodel.formulations.per_uav import CAP_SLACK
from otmodel.formulations.protocol import Settings
from otmodel.formulations.tangent import Tangent
from otmodel.heuristics.cells.lemma1 import improve
from otmodel.milp.aimed_model import AimedModel
from otmodel.milp.cuts import NoGood, add_cuts, are_alike, cuts_against
from otmodel.milp.edits import Edits
from otmodel.milp.presolve import absorbed, side_rows
from otmodel.milp.refine import FEW_POINTS, FINEST_PRESOLVED_GAP, PATIENCE
from otmodel.milp.scaling import Scale, provable_gap
from otmodel.milp.selection import Flying
from otmodel.milp.size import built_in_time, can_build, merged
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.result import ModelStats, Proof, relative_gap
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import OBJECTIVE_SIZE, Controls, Run

# A relaxation gets this share of the time left, so that its answer can still be mended. Its gap is
# a share of the one that is open, and at most LOOSEST_GAP.
RELAXED_TIME, RELAXED_GAP, LOOSEST_GAP = 0.7, 0.2, 0.01
# An answer is mended by at most so many tangent models, each with these nodes and share of time.
TANGENTS, TANGENT_NODES, TANGENT_TIME = 3, 100, 0.25
# A relaxation need not come closer to a UAV's power than this share of it.
POWER_TOLERANCE = 1e-7
# Values that differ by this share differ by rounding.
TIE = 1e-13


@dataclass(frozen=True, eq=False)
class AimedCells:
    """Cells that keep every rule, with their true value and the `columns` of any edits' rows."""

    value: float
    shares: Shares
    flies: Bools
    columns: Floats


class AimedRounds:
    """The `best` solution of the models so far, and a `bound` that no solution passes.

    The `problem` is that of any `edits`, and all its points have users. If the job has a target,
    any solution ends the search.
    """

    def __init__(
        self,
        job: Job,
        problem: CellProblem,
        aim: Aim,
        flying: Flying | None,
        edits: Edits | None = None,
    ) -> None:
        self.job, self.problem, self.aim, self.flying, self.edits = job, problem, aim, flying, edits
        self.best: AimedCells | None = None
        self.bound, self.is_impossible = aim.ideal(problem), False
        self.stats: ModelStats | None = None
        self.proof = Proof("bound")
        self._gap, self._sign = provable_gap(problem, job.options.gap), aim.criterion.sign
        self._ruled = problem if edits is None else absorbed(problem, side_rows(edits))[0]
        self._visited, self._cuts = list[Shares](), list[NoGood]()
        # The signed values of the answers that were cut off with no proof that they break a row.
        self._undecided = math.inf
        self._is_best_cut_off = self._has_failed = False

    def offer(self, shares: Shares, clock: Clock | None = None) -> bool:
        """Tell whether the shares keep every rule, and keep them if they are the best so far."""
        self._visited.append(shares)
        found = self._completed(shares, clock or self.job.clock)
        if found and (self.best is None or self.aim.criterion.beats(found.value, self.best.value)):
            self.best, self._is_best_cut_off = found, False
            self._accept(self._sign * self.bound)
            self.job.log.report(found.value, of=shares)
        return found is not None

    def run(self) -> None:
        """Solve at least one model, and go on until the gap is closed or no round gains.

        Many solutions tie, so the best one then gives way to one of less power.
        """
        idle = 0
        while idle < PATIENCE and not self.job.clock.should_stop():
            before = self.best, self.bound
            if not self._solve_once() or self._is_done():
                break
            # With whole points, each round refines its answer or cuts it off.
            idle = idle + 1 if self.problem.split and before == (self.best, self.bound) else 0
        if self.job.target is None:
            self._lower_power()

    def _lower_power(self) -> None:
        """Descend from the best cells to less power, and keep what is no worse by the aim."""
        best, job = self.best, self.job
        if best is None or self._ruled is None or job.clock.expired:
            return
        problem = self.aim.within(self._ruled, best.value)
        limits = np.where(
            problem.is_rest & (self._sign < 0), problem.loads(best.shares), problem.max_load
        )
        problem = replace(problem, allowed=problem.allowed & best.flies[:, None], max_load=limits)
        cells = improve(problem, best.shares, job.clock, job.workers)
        found = self._completed(cells.shares, job.clock) if cells.is_valid else None
        if found and not self.aim.criterion.beats(best.value, found.value, TIE):
            self.best = found

    def _is_done(self) -> bool:
        return self.best is not None and (self.job.target is not None or self._open <= self._gap)

    @property
    def _open(self) -> float:
        """The relative gap that is still open."""
        gap = relative_gap(self.best.value if self.best else None, self.bound)
        return 1.0 if gap is None else gap

    def _solve_once(self) -> bool:
        """Run one round, and tell whether another could help."""
        if (posed := self._posed(self._narrowed())) is None:
            self._accept(math.inf)
            return False
        is_rough = bool(posed.powered.any()) and posed.formulation.kind == "relaxation"
        gap = max(self._gap / 2, min(RELAXED_GAP * self._open, LOOSEST_GAP) * is_rough)
        scale, witness, before = self._scale(gap), self._witness, (self.best, self.bound)
        controls = replace(self._controls(gap), on_bound=partial(self._report, scale))
        if witness is not None and self._is_done():
            controls = replace(controls, node_limit=1)
        clock = self.job.within(RELAXED_TIME if is_rough else 1.0).clock
        if (solved := self._solved(posed, scale, controls, clock)) is None:
            return False
        shares, run = solved
        self.proof = Proof("milp", posed.formulation.name, self.problem.point_count)
        is_repeat = shares is not None and any(are_alike(shares, v) for v in self._visited)
        is_valid = shares is not None and self.offer(shares)
        bound = scale.watts(run.bound)
        is_refuted = self._witness is not None and bound > self._sign * self._witness.value
        if not is_refuted:
            self._accept(bound)
        if shares is None or is_refuted:
            # A solver that fails gets one more try, with its presolve switched the other way.
            may_retry, self._has_failed = not self._has_failed, True
            return may_retry and (is_refuted or not run.infeasible)
        # Valid cells are worth less than their model says only through a power or a row.
        may_err = bool(posed.powered.any()) or self.edits is not None
        is_cut = not self.problem.split and (not is_valid or (is_repeat and may_err))
        if is_cut:
            self._cuts += cuts_against(self.problem, shares)
            self._is_best_cut_off |= self.best is not None and are_alike(shares, self.best.shares)
        if not is_valid and posed.powered.any() and not self._is_done():
            self._mend(shares)
        if run.bound == -math.inf and self.best is not None:
            return self.best is not before[0]  # this solver gives no bound
        return (
            is_rough or is_cut or (may_err and not is_repeat) or before != (self.best, self.bound)
        )

    def _mend(self, shares: Shares) -> None:
        """Look for a solution near the `shares`, with no other UAVs than theirs."""
        for _ in range(TANGENTS):
            problem, loads = self._narrowed(), self.problem.loads(shares)
            if problem is None:
                return
            controls = replace(self._controls(self._gap / 2), node_limit=TANGENT_NODES)
            caps = problem.max_power * (1 - CAP_SLACK - 10 * controls.tolerance)
            may_serve = (loads > 0) | (self.flying is None or self.flying.must)
            problem = replace(problem, allowed=problem.allowed & may_serve[:, None], max_power=caps)
            if (posed := self._posed(problem)) is None:
                return
            is_at_cap = (caps < np.inf) & ~self._read
            tangent = Tangent(
                loads, np.where(is_at_cap, caps, problem.powers(shares).clip(0, caps))
            )
            clock = self.job.within(TANGENT_TIME).clock
            solved = self._solved(
                replace(posed, formulation=tangent), self._scale(controls.gap), controls, clock
            )
            if solved is None or solved[0] is None or self.offer(shares := solved[0]):
                return

    def _narrowed(self) -> CellProblem | None:
        if self._ruled is None or self.best is None:
            return self._ruled
        return self.aim.within(self._ruled, self.best.value)

    def _posed(self, problem: CellProblem | None) -> AimedModel | None:
        if problem is None or (self.flying is not None and self.flying.vacancies < 0):
            return None
        choice = self.job.options.formulation
        posed = AimedModel.of(problem, self.aim, self.flying, choice, self._read)
        return posed.compact() if posed and self.edits is None else posed

    @property
    def _read(self) -> Bools:
        """A mask of the UAVs whose power is in a row."""
        is_read = self.edits is not None and self.edits.is_power_read
        return np.zeros(self.problem.uav_count, np.bool_) | is_read

    @property
    def _witness(self) -> AimedCells | None:
        """A solution that the model must contain, and that therefore tests its bound."""
        return None if self._is_best_cut_off else self.best

    def _scale(self, gap: float) -> Scale:
        """Scale the larger of the value and the bound, for a solver that is given this `gap`.

        A power of 2 as the unit keeps whole numbers whole.
        """
        size = self.bound if self._sign < 0 else self.best and self.best.value
        size = size or self.aim.size(self.problem)
        unit = 2.0 ** math.floor(math.log2(size / OBJECTIVE_SIZE))
        return Scale.of_unit(unit, 2 * gap, self._sign)

    def _controls(self, gap: float) -> Controls:
        options, is_large = self.job.options, self.problem.point_count > FEW_POINTS
        return Controls(
            gap=gap,
            threads=options.threads,
            seed=options.seed,
            presolve=(is_large and self._gap >= FINEST_PRESOLVED_GAP) != self._has_failed,
            heuristics=is_large,
            target=-math.inf if self.job.target is None else 0.0,
            tee=options.tee,
            options=options.solver_options,
        )

    def _solved(
        self, posed: AimedModel, scale: Scale, controls: Controls, clock: Clock
    ) -> tuple[Shares | None, Run] | None:
        """Build and solve a model, and read its answer. Return None if it cannot be built."""
        formulation, edits = posed.formulation, self.edits
        if not can_build(posed.size(), formulation.name, self.job.clock):
            return None
        if (model := built_in_time(partial(self._model, posed, scale), self.job.clock)) is None:
            return None
        is_linear = formulation.linear and not (edits and edits.rows.nonlinear)
        run = find_solver(self.job.options.solver, linear=is_linear)(model, controls, clock)
        self.stats = merged(self.stats, scale.stats(run.stats))
        if run.objective is None:
            return None, run
        assert self._ruled is not None
        return posed.read_shares(model, self._ruled), run

    def _model(self, posed: AimedModel, scale: Scale) -> Any:
        options, watts = self.job.options, posed.typical_watts(scale.power)
        tolerance = POWER_TOLERANCE * watts * posed.problem.uav_count
        settings = Settings(options.pieces, options.loads, tuple(self._visited), tolerance)
        model = posed.build(settings, scale.power, scale.unit, watts)
        add_cuts(model, self._cuts)
        if self.edits is not None:
            _add_edits(model, self.edits, watts)
        if (witness := self._witness) is not None and posed.formulation.kind != "restriction":
            posed.set_start(model, witness.shares, witness.flies)
        return model

    def _completed(self, shares: Shares, clock: Clock) -> AimedCells | None:
        """Test the shares at their true powers, and find the fewest UAVs that fly with them."""
        problem, edits, columns = self.problem, self.edits, np.zeros(0)
        if not problem.allows(shares) or problem.breaches(shares).any():
            return None
        flies = (problem.loads(shares) > 0) | (self.flying is None or self.flying.must)
        if edits is not None:
            doubts = len(edits.undecided)
            if (completed := edits.completed(shares, clock, np.ones(len(flies)))) is None:
                if len(edits.undecided) > doubts:
                    value = self._sign * self.aim.value(problem, shares, flies)
                    self._undecided = min(self._undecided, value)
                return None
            columns = completed
            flies[list(edits.own_flies)] |= columns[list(edits.own_flies.values())] >= 1
        value = self.aim.value(problem, shares, flies)
        is_valid = value < np.inf and (self.flying is None or self.flying.allows(flies))
        return AimedCells(value, shares, flies, columns) if is_valid else None

    def _accept(self, least: float) -> None:
        """Record a bound on the signed value of the solutions that a model holds."""
        sign, best = self._sign, self._sign * self.best.value if self.best else math.inf
        if (least := min(least, self._undecided, best)) == math.inf:
            self.is_impossible = True
            return
        least = max(least, sign * self.bound)
        self.bound = sign * min(sign * self.aim.rounded(self.problem, sign * least), best)
        self.job.log.report(bound=self.bound)

    def _report(self, scale: Scale, bound: float) -> None:
        if self.best and scale.watts(bound) <= min(self._sign * self.best.value, self._undecided):
            self.job.log.report(bound=scale.bound(bound))


def _add_edits(model: pyo.ConcreteModel, edits: Edits, watts: float) -> None:
    """Add a user's rows, in which a UAV's power may be anything above the model's estimate."""
    (uavs, size), rows = edits.problem.loss.shape, edits.rows.tightened(edits.problem.split)
    sizes = watts * edits.per_watt
    terms = {i * size + j: (1.0, x) for (i, j), x in model.x.items()}
    terms |= {uavs * size + i: (sizes[i], p) for i, p in model.power_of.share.items()}
    if rows.nonlinear:
        rows = replace(rows, known_sizes=np.r_[np.ones(uavs * size), sizes + (sizes == 0)])
    model.edits = block = pyo.Block()
    terms = rows.add_to(block, np.zeros(rows.known), terms)
    block.same_flies = pyo.ConstraintList()
    for uav, column in edits.own_flies.items():
        if not rows.is_continuous[column]:
            block.same_flies.add(model.flies[uav] >= terms[column][1])
