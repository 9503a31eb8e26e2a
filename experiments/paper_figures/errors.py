"""What each approximation costs: points for a density, pieces for a curve, and the theorems."""

from functools import cache

import pyomo.environ as pyo
from matplotlib.ticker import LogLocator, NullFormatter

import otmodel

from . import scenario
from .exhibit import BLUE, ORANGE, Exhibit

FINEST_GRID = (800, 400)


@cache
def optimum(**layout):
    """The best cells at ρ = 0.01, with the UAVs held at 200 m."""
    instance = scenario.hotspot(otmodel.Fleet.fixed(scenario.sites()), **layout)
    return otmodel.solve(instance, gap=scenario.GAP)


def measure_discretisation(rows):
    """A grid of so many rows, and as many points of equal weight."""
    points, truth = 2 * rows * rows, optimum(grid=FINEST_GRID).power
    return [
        {
            "points": points,
            "grid_error": optimum(grid=(2 * rows, rows)).power / truth - 1,
            "equal_weight_error": optimum(points=points).power / truth - 1,
        }
    ]


def measure_linearisation(pieces):
    """How far each model, unrefined, underrates the power of the optimal cells.

    `otmodel.solve_model` would refine the error away, so Pyomo solves the model as it stands.
    """
    truth, row = optimum(points=200), {"pieces": pieces}
    for formulation in ("product", "piecewise"):
        model = otmodel.build(truth.instance, formulation=formulation, pieces=pieces)
        for (uav, point), share in model.x.items():
            share.fix(int(truth.solution.assignment[point] == uav))
        pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        row[f"{formulation}_error"] = 1 - pyo.value(objective) * model.watts_per_unit / truth.power
    return [row]


def measure_theorems(altitude):
    exact, centroid, newton = (
        scenario.location_only(altitude=altitude, rule=rule).power
        for rule in ("exact", "centroid", "newton")
    )
    excess = {"theorem1_excess": centroid / exact - 1, "theorem2_excess": newton / exact - 1}
    return [{"altitude_m": altitude} | excess]


def two_curves(labels, xlabel, ylabel):
    """Draw the sizes of the second and third columns against the first, on logarithmic axes."""

    def draw(table, axes):
        x, *curves = (table[column] for column in table)
        for curve, label, style, colour in zip(
            curves, labels, ("o-", "s--"), (BLUE, ORANGE), strict=True
        ):
            axes.loglog(x, 100 * curve.abs(), style, color=colour, label=label, markersize=4)
        axes.set(xlabel=xlabel, ylabel=ylabel)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_minor_formatter(NullFormatter())
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)

    return draw


DISCRETISATION = Exhibit(
    "5b-discretisation-error",
    f"Error of the optimal power, against a grid of {FINEST_GRID[0]} × {FINEST_GRID[1]}",
    lambda quick: [5, 10, 25, 50] if quick else [5, 7, 10, 15, 25, 35, 50, 70, 100],
    measure_discretisation,
    two_curves(("A grid of split points", "Whole points of equal weight"), "Points", "Error (%)"),
)
LINEARISATION = Exhibit(
    "5c-linearisation-error",
    "Error of the first linearisation at the optimal cells, 200 points",
    lambda quick: [1, 4, 16] if quick else [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64],
    measure_linearisation,
    two_curves(
        ("product: tangents", "piecewise: intervals"),
        "Pieces per UAV",
        "Shortfall from the true power (%)",
    ),
)
THEOREMS = Exhibit(
    "5d-theorems-against-altitude",
    "Theorems 1 and 2 against the true best position, ρ = 0.01",
    lambda quick: (
        [100, 200, 400, 2000] if quick else [round(100 * 20 ** (k / 26)) for k in range(27)]
    ),
    measure_theorems,
    two_curves(("Theorem 1: centroid", "Theorem 2, corrected"), "Altitude (m)", "Extra power (%)"),
)
