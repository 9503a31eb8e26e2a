"""A user's model, whose rows and objective give way to scaled copies for the time of a solve."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, polynomial_degree

from otmodel.formulations.flying import has_flies
from otmodel.milp.answers import set_start
from otmodel.milp.completion import COMPLETION_SECONDS, complete, own_values
from otmodel.milp.edits import Edits, relation
from otmodel.milp.objective import sign_of
from otmodel.milp.row_data import SOLVER_TOLERANCE
from otmodel.milp.scaling import Scale
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.options import Options
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.solvers.components import objective_of, special_ordered_sets
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import Controls, Run


class ScaledModel:
    """A model with scaled copies of its objective, which is row 0, and of its `added` rows.

    `bound` is that of the last solve with x free. `undecided` is the least such bound at which a
    solution was turned down without a proof. No later bound holds for that solution.
    """

    bound, undecided = -np.inf, np.inf

    def __init__(self, model: pyo.ConcreteModel, added: list[Any], options: Options) -> None:
        self.model, self.added, self.options = model, added, options
        objective = objective_of(model)
        self.cost = sign_of(model) * objective.expr
        relations = [(None, self.cost, None, objective.name), *map(relation, added)]
        self.edits = Edits.read(model, relations)
        self.variables = list(model.component_data_objects(pyo.Var))

    def attach(self, relax: bool) -> None:
        model, rows = self.model, self.edits.rows
        if not relax:
            rows = rows.tightened(self.edits.problem.split)
        self.rows = rows
        stays = {id(v) for v in (*model.x.values(), *(v for v, _ in model.origin.variables))}
        terms = {
            c: (1.0, v) for c, v in enumerate(rows.variables) if c < rows.known or id(v) in stays
        }
        model.scaled_edits = block = pyo.Block()
        self.terms = rows.add_to(block, np.zeros(rows.known), terms)
        block.objective = pyo.Objective(expr=0)
        parts = (row.body for row in block.row.values())
        degrees = map(polynomial_degree, (block.body.get(0, 0), *parts))
        is_linear = model.origin.formulation.linear and all(degree in (0, 1) for degree in degrees)
        self.solver = find_solver(self.options.solver, linear=is_linear)
        self.forget_values()

    def solve(self, clock: Clock, unit: float, relax: bool = False) -> Run:
        """Minimise the objective, in this `unit`."""
        block, rows, options = self.model.scaled_edits, self.rows, self.options
        block.objective.expr = (
            block.body.get(0, 0) * float(rows.units[0]) + rows.constants[0]
        ) / unit
        controls = Controls(options.gap / 2, options.threads, options.seed, relax, presolve=relax)
        return self.solver(
            self.model, replace(controls, tee=options.tee, options=options.solver_options), clock
        )

    def search(self, clock: Clock, unit: float) -> Run:
        run = self.solve(clock, unit)
        self.bound = Scale.of_unit(unit, self.options.gap).watts(run.bound)
        return run

    def at(
        self, shares: Shares, unit: float, clock: Clock, in_full: bool, flies: Bools | None = None
    ) -> Floats | None:
        """Solve with x, the powers and any `flies` held. Return the columns, if every row holds.

        Unless `in_full`, the formulation's own variables get no values if no edit refers to them.
        """
        model, edits = self.model, self.edits
        self.forget_values()
        set_start(model, model.origin.problem, shares)
        known = edits.known_values(edits.contracted(shares))
        for share, power in zip(
            model.power_of.share.values(), known[-edits.problem.uav_count :], strict=True
        ):
            share.set_value(float(power), skip_validation=True)
        held = [*model.x.values(), *model.power_of.share.values()]
        if flies is not None and has_flies(model):
            pairs = zip(model.flies.values(), flies.astype(int).tolist(), strict=True)
            set_values(whole := [pair for pair in pairs if pair[0].is_integer()])
            held += [variable for variable, _ in whole]
        held = [variable for variable in held if not variable.fixed]
        bounds = [(v.lower, v.upper) for v in held]
        spared = [] if in_full else self._rows_apart_from_edits()
        try:
            for row in spared:
                row.deactivate()
            for variable in held:
                variable.bounds = variable.value, variable.value
            run = self.solve(Clock(clock.remaining + COMPLETION_SECONDS), unit)
        finally:
            for variable, ends in zip(held, bounds, strict=True):
                variable.bounds = ends
            for row in spared:
                row.activate()
        rows, split = edits.rows, edits.problem.split
        values = np.concatenate([known, own_values(rows, self.terms)])
        if complete(rows, known, split, clock).is_impossible:
            return None
        noise = SOLVER_TOLERANCE * rows.fine_units * (split or rows.is_continuous.any())
        if run.objective is not None and not rows.broken(values, split, noise).any():
            return values
        # Only this solve sees the formulation's rows, which may be what rules the solution out.
        if not (run.infeasible and self._limits_formulation()):
            self.undecided = min(self.undecided, self.bound)
        return None

    def _rows_apart_from_edits(self) -> list[Any]:
        """List the formulation's rows, if only x and the powers tie them to the user's.

        The rows that say which UAVs fly are never listed.
        """
        origin, own = self.model.origin, {id(variable) for variable in self.edits.rows.own}
        if origin.changed_variables() or any(id(v) in own for v, _ in origin.variables):
            return []
        kept = set(map(id, origin.rows_of_flying(self.model)))
        return [row for row, _ in origin.rows if row.active and id(row) not in kept]

    def _limits_formulation(self) -> bool:
        """Tell whether the user has bounded a variable of the formulation, or put one in a row."""
        origin = self.model.origin
        used = {id(v) for row in self.added for v in identify_variables(row.body)}
        return bool(origin.changed_variables()) or any(id(v) in used for v, _ in origin.variables)

    def asked_to_fly(self) -> Bools:
        """Mark the UAVs whose `flies` is 1 at the model's values, unless nothing depends on it."""
        if not has_flies(self.model):
            return np.zeros(self.edits.problem.uav_count, np.bool_)
        columns, flies = self.edits.rows.columns, self.model.flies.values()
        values = [v.value if v.fixed or id(v) in columns else v.lb for v in flies]
        return np.array(values, dtype=float) >= 1

    def values(self) -> list[tuple[Any, Any]]:
        """List each variable of the user's model with its value, in the user's units."""
        rows = self.edits.rows
        copied = [
            (rows.variables[c], f * (v.value or 0.0))
            for c, (f, v) in self.terms.items()
            if v is not rows.variables[c]
        ]
        return [(variable, variable.value) for variable in self.variables] + copied

    def duals(self, run: Run) -> list[tuple[Any, float]]:
        """List each row of the user's model with its dual, for the objective as it stands."""
        if run.duals is None:
            return []
        copies, units = self.model.scaled_edits.row, self.edits.rows.units
        added = [
            (row, run.duals[copies[r]] / units[r] if r in copies else 0.0)
            for r, row in enumerate(self.added, start=1)
        ]
        return [
            (row, run.duals[row]) for row, _ in self.model.origin.rows if row in run.duals
        ] + added

    def forget_values(self) -> None:
        """Clear the model's values, which a solver would take for a warm start."""
        set_values([(variable, None) for variable in self.model.component_data_objects(pyo.Var)])


@contextmanager
def scaled_model(
    model: pyo.ConcreteModel, options: Options, relax: bool = False
) -> Iterator[ScaledModel]:
    """Swap in the scaled rows and objective, and put the model back whatever happens."""
    scaled = ScaledModel(model, model.origin.added_rows(model), options)
    replaced = [*scaled.added, *special_ordered_sets(model), objective_of(model)]
    values = [(variable, variable.value) for variable in scaled.variables]
    try:
        for component in replaced:
            component.deactivate()
        scaled.attach(relax)
        yield scaled
    finally:
        for name in ("scaled_edits", "ruled_out"):
            model.del_component(name)
        for component in replaced:
            component.activate()
        set_values(values)


def set_values(values: list[tuple[Any, Any]]) -> None:
    """Give each variable its value, unless it is fixed."""
    for variable, value in values:
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
