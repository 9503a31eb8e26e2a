"""Power against altitude, with the best cells at each altitude."""

import itertools

import numpy as np

from . import scenario
from .exhibit import BLACK, BLUE, ORANGE, POWER_LABEL, RED, Exhibit

PAPER_COMMON = 400
PAPER_PAIR = (310, 530)


def measure(altitudes):
    h1, h2 = altitudes
    first, second = scenario.score(scenario.association_only(h1=h1, h2=h2)).powers / scenario.USERS
    return [{"h1_m": h1, "h2_m": h2, "uav1_w": first, "uav2_w": second, "total_w": first + second}]


def common_cases(quick):
    return [(h, h) for h in range(100, 1201, 100 if quick else 10)]


def draw_common(table, axes):
    for column, style, colour, label in (
        ("total_w", "-", BLACK, "Total"),
        ("uav1_w", "--", BLUE, "UAV 1, near the hotspot"),
        ("uav2_w", "-.", ORANGE, "UAV 2"),
    ):
        least = table.loc[table[column].idxmin()]
        label += f": least at {least['h1_m']:.0f} m"
        axes.plot(table["h1_m"], table[column], style, color=colour, label=label)
        axes.plot(least["h1_m"], least[column], "o", color=colour)
    axes.axvline(PAPER_COMMON, color=RED, linestyle=":", label="The paper's best: 400 m")
    axes.set(xlabel="Common altitude (m)", ylabel=POWER_LABEL, ylim=(0, None))
    axes.grid(alpha=0.3)


def pair_cases(quick):
    return list(itertools.product(range(200, 1201, 200 if quick else 40), repeat=2))


def draw_pairs(table, axes):
    inverse = 1 / table.pivot(index="h2_m", columns="h1_m", values="total_w")
    filled = axes.contourf(inverse.columns, inverse.index, inverse, levels=14, cmap="viridis")
    axes.figure.colorbar(filled, label="Inverse of the mean power per user (1/W)")
    best = table.loc[table["total_w"].idxmin(), ["h1_m", "h2_m"]].to_numpy()
    for pair, marker, colour, label in (
        (best, "o", "white", "Best on this grid"),
        (np.array(PAPER_PAIR), "X", RED, "The paper's best"),
    ):
        label += f": {pair[0]:.0f} m, {pair[1]:.0f} m"
        axes.plot(*pair, marker, color=colour, markeredgecolor=BLACK, markersize=9, label=label)
    axes.set(xlabel="Altitude of UAV 1 (m)", ylabel="Altitude of UAV 2 (m)", aspect="equal")


COMMON = Exhibit(
    "2-common-altitude", "One altitude for both UAVs, ρ = 0.01", common_cases, measure, draw_common
)
PAIRS = Exhibit(
    "3-altitude-pairs", "An altitude for each UAV, ρ = 0.01", pair_cases, measure, draw_pairs, 6
)
