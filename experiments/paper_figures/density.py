"""Power against the density of the hotspot."""

import numpy as np

from . import scenario
from .exhibit import BLACK, BLUE, GREEN, ORANGE, POWER_LABEL, RED, RHO_LABEL, Exhibit
from .scenario import per_user


def association_cases(quick):
    """Each ρ, and whether the slower pair of methods on 200 points runs there too."""
    rhos = np.linspace(0, 0.05, 11 if quick else 51).round(6)
    return [(rho, step % 5 == 2 if quick else step % 5 == 0) for step, rho in enumerate(rhos)]


def measure_association(case):
    rho, on_points = case
    row = {
        "rho_per_m": rho,
        "voronoi_w": per_user(scenario.voronoi(rho)),
        "optimal_w": per_user(scenario.association_only(rho)),
    }
    if on_points:
        for method in ("milp", "lemma1"):
            row[f"{method}_200_points_w"] = per_user(scenario.on_200_points(rho, method))
    return [row]


def draw_association(table, axes):
    rho = table["rho_per_m"]
    axes.plot(rho, table["voronoi_w"], "--", color=ORANGE, label="Voronoi cells")
    axes.plot(rho, table["optimal_w"], color=BLUE, label="Optimal cells")
    ring = {"markersize": 10, "markerfacecolor": "none"}
    axes.plot(rho, table["milp_200_points_w"], "o", color=BLACK, label="MILP, 200 points", **ring)
    axes.plot(rho, table["lemma1_200_points_w"], "x", color=RED, label="Lemma 1, 200 points")
    axes.set(xlabel=RHO_LABEL, ylabel=POWER_LABEL, ylim=(0, None))
    axes.grid(alpha=0.3)


def joint_cases(quick):
    return [0.002, 0.01, 0.02] if quick else np.linspace(0, 0.03, 16).round(6)


def measure_joint(rho):
    results = {
        "voronoi_w": scenario.voronoi(rho),
        "association_only_w": scenario.association_only(rho),
        "location_only_w": scenario.location_only(rho),
        "alternation_w": scenario.alternation(rho),
        "both_w": scenario.joint(rho),
    }
    return [{"rho_per_m": rho} | {name: per_user(result) for name, result in results.items()}]


def draw_joint(table, axes):
    for column, style, colour, label in (
        ("voronoi_w", "--", ORANGE, "Neither: Voronoi cells at 200 m"),
        ("association_only_w", "s-", BLUE, "Association only, at 200 m"),
        ("location_only_w", "^-", GREEN, "Location only"),
        ("both_w", "o-", RED, "Both: best found"),
        ("alternation_w", "+", BLACK, "Both: the paper's alternation"),
    ):
        axes.plot(table["rho_per_m"], table[column], style, color=colour, label=label)
    axes.set(xlabel=RHO_LABEL, ylabel=POWER_LABEL, yscale="log")
    axes.grid(alpha=0.3, which="both")


ASSOCIATION = Exhibit(
    "1-cells-against-density",
    "Optimal cells against Voronoi cells, UAVs at 200 m",
    association_cases,
    measure_association,
    draw_association,
)
JOINT = Exhibit(
    "4-cells-and-positions",
    "Choosing the cells, the positions, or both",
    joint_cases,
    measure_joint,
    draw_joint,
)
