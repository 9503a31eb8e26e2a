"""Small models with known answers."""

import numpy as np
import pyomo.environ as pyo


def cover():
    """Two of three items, at 3, 4 and 5 on top of 100: the optimum is 107, and the LP's 105."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=pyo.Binary)
    model.unused = pyo.Var()
    model.enough = pyo.Constraint(expr=(3, 2 * sum(model.x.values()), 6))
    model.cost = pyo.Objective(expr=100 + 3 * model.x[0] + 4 * model.x[1] + 5 * model.x[2])
    return model


def market_split(rows=6, columns=50):
    """Equations that branching cannot solve in hours, and their solution, which costs 1."""
    rng = np.random.default_rng(0)
    table, planted = rng.integers(100, size=(rows, columns)), rng.integers(2, size=columns)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(columns), domain=pyo.Binary)
    model.miss = pyo.Var(range(rows), [-1, 1], bounds=(0, None))
    model.split = pyo.ConstraintList()
    for i, row in enumerate(table):
        total = sum(int(a) * x for a, x in zip(row, model.x.values(), strict=True))
        model.split.add(total + model.miss[i, 1] - model.miss[i, -1] == int(row @ planted))
    model.cost = pyo.Objective(expr=1 + sum(model.miss.values()))
    return model, planted.tolist()
