"""The cells that a MILP finds, under the border that Lemma 1 gives for the density itself."""

import numpy as np

import otmodel

from . import scenario
from .exhibit import BLACK, BLUE, ORANGE, Exhibit


def lemma1_border(rho):
    """The (x, y) at which the two UAVs' prices are equal, for each y where they are."""
    result = otmodel.solve(
        scenario.hotspot(otmodel.Fleet.fixed(scenario.sites()), rho), method="lemma1"
    )
    scored, cost = scenario.score(result), result.instance.load_cost
    factors, offsets = cost(scored.loads), cost.slope(scored.loads) * scored.loss_sums
    west, south, east, north = scenario.AREA
    xs, border = np.linspace(west, east, 4001), []
    for y in np.linspace(south, north, 101):
        line = otmodel.Users(np.column_stack([xs, np.full_like(xs, y)])).scaled_to(1)
        losses = otmodel.Instance(line, result.instance.fleet).path_loss(scenario.sites())
        cheaper = (factors[:, None] * losses + offsets[:, None]).argmin(axis=0)
        border += [(x, y) for x in xs[1:][np.diff(cheaper) != 0]]
    return border


def measure(rho):
    result = scenario.on_200_points(rho, "milp")
    points, cells = result.instance.users.xy, result.solution.assignment
    layers = {"uav1": points[cells == 0], "uav2": points[cells == 1], "border": lemma1_border(rho)}
    return [{"layer": name, "x_m": x, "y_m": y} for name, xy in layers.items() for x, y in xy]


def draw(table, axes):
    layers = {name: (rows["x_m"], rows["y_m"]) for name, rows in table.groupby("layer")}
    axes.plot(*layers["uav1"], "o", markersize=3.5, color=BLUE, label="MILP: users of UAV 1")
    axes.plot(*layers["uav2"], "s", markersize=3.5, color=ORANGE, label="MILP: users of UAV 2")
    axes.plot(*np.transpose(scenario.sites())[:2], "^", markersize=10, color=BLACK, label="UAVs")
    axes.plot(*layers["border"], color=BLACK, label="Lemma 1 border")
    axes.axvline(0, color="grey", linestyle="--", label="Voronoi border")
    west, south, east, north = scenario.AREA
    axes.set(xlabel="x (m)", ylabel="y (m)", xlim=(west, east), ylim=(south, north), aspect="equal")


BORDER = Exhibit(
    "5a-milp-cells-and-border",
    "The MILP's cells and the analytic border, ρ = 0.01",
    lambda quick: [scenario.RHO],
    measure,
    draw,
)
