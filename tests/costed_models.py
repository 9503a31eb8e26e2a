"""Pyomo models of tiny instances with other costs, and what enumeration finds wrong with them."""

from dataclasses import replace

import numpy as np

from otmodel.formulations.registry import choose_formulation, find_formulation, points_taken
from otmodel.methods.build import full_problem
from otmodel.milp.refine import solve_cells
from otmodel.milp.selection import AtMost
from otmodel.problem.options import Options
from otmodel.problem.shares import Shares
from otmodel.problem.stations import Role
from otmodel.runtime.clock import Clock
from tests import costs

NAMES = ("levels", "disaggregated", "product", "piecewise", "priced", "minlp")


def instance_for(seed, formulation):
    """An instance whose points the formulation takes. Half have candidates, and some are split."""
    points, rng = points_taken(find_formulation(formulation)), np.random.default_rng([seed, 7])
    choose, split = rng.random() < 0.5, rng.random() < 0.3 and "split" in points
    instance = costs.costed_instance(seed, choose=choose, split=split)
    if "whole" in points:
        return instance
    weights, demand = np.ceil([instance.users.weights, instance.users.demand]).clip(max=2)
    users = instance.users.but(weights=weights, demand=demand)
    return replace(instance, users=users, as_given=True)


def cells_fault(seed, formulation, gap=1e-4):
    """Solve the model alone, from the worst solution or from none."""
    instance = instance_for(seed, formulation)
    problem, tables = full_problem(instance), costs.whole_tables(instance)
    values = costs.true_costs(instance, tables)[0]
    if not 0 < (least := values.min()) < np.inf:
        return None
    worst, sites = np.where(values < np.inf, values, 0).argmax(), len(instance.fleet.sites)
    start = Shares.whole(np.where(tables[worst].any(axis=0), tables[worst].argmax(axis=0), sites))
    chosen = choose_formulation(formulation, problem)
    if instance.fleet.kind == "among":
        chosen = AtMost(len(instance.stations), chosen, problem.role != Role.NEW)
    problem = replace(problem, ceiling=1.01 * values[worst])
    options = Options(formulation=chosen, gap=gap, threads=1)
    found = solve_cells(problem, start if seed % 2 else None, options, Clock(20))
    if found.bound > least * (1 + 1e-12):
        return f"a false bound, {found.bound / least} times the optimum"
    if found.shares is None:
        return "no solution"
    x = found.shares.table(*problem.allowed.shape)[None, :sites]
    value = costs.true_costs(instance, x)[0][0]
    return None if found.bound >= (1 - gap) * value else f"a gap of {1 - found.bound / value}"
