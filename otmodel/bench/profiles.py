"""Performance profiles, after Dolan and Moré: the share of runs within a factor of the best."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from otmodel.bench.scores import is_solved
from otmodel.report.cells import PALETTE

# Differences below these are noise.
SHORTEST_SECONDS = 1e-3
SMALLEST_EXCESS = 1e-6


def time_ratios(table: pd.DataFrame) -> "pd.Series[float]":
    """Each run's time over the fastest proof of its instance and seed; NaN without a proof."""
    seconds = table["seconds"].clip(lower=SHORTEST_SECONDS).where(is_solved(table))
    return seconds / seconds.groupby([table["instance"], table["seed"]]).transform("min")


def draw_profiles(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    speed, quality = figure.subplots(1, 2, sharey=True)
    _draw_shares(speed, table["method"], time_ratios(table), 1.0)
    _draw_shares(quality, table["method"], table["over_best"], SMALLEST_EXCESS)
    speed.set(title="Time to a proof", xlabel="Time / fastest time", ylabel="Share of runs")
    quality.set(title="Power", xlabel="Power / best known − 1")
    speed.yaxis.set_major_formatter(PercentFormatter(1))
    labels = [method.replace("$", r"\$") for method in table["method"].unique()]
    figure.legend(speed.lines, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_shares(
    axes: Axes, methods: "pd.Series[str]", values: "pd.Series[float]", least: float
) -> None:
    values = values.clip(lower=least).where(values < np.inf)
    most = max(10 * least, 1.5 * values.fillna(least).max())
    styles = zip(cycle(PALETTE), cycle(("-", "--", "-.", ":")))
    for (_, own), (colour, dashes) in zip(
        values.groupby(methods, sort=False), styles, strict=False
    ):
        steps = np.array([least, *sorted(own.dropna()), most])
        shares = [(own <= step).mean() for step in steps]
        axes.step(steps, shares, where="post", color=colour, linestyle=dashes, linewidth=2)
    axes.set(xscale="log", xlim=(least, most), ylim=(-0.02, 1.02))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
