"""A benchmark's plots: performance profiles, and the excess against the size."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, NullLocator, PercentFormatter

from otmodel.bench.scores import is_solved, size_table
from otmodel.report.cells import PALETTE

# Differences below these are noise.
SHORTEST_SECONDS = 1e-3
SMALLEST_EXCESS = 1e-6
# The axis of an excess is linear up to this, and logarithmic above.
LINEAR_EXCESS = 0.01
# More sizes than this are not each marked on their axis.
MOST_TICKS = 8
# The methods are spread over this share of their axis, so that their error bars do not overlap.
SPREAD = 0.04

Styles = dict[str, dict[str, Any]]


def time_ratios(table: pd.DataFrame) -> "pd.Series[float]":
    """Divide each run's time by the fastest proof of its instance and seed. No proof gives NaN."""
    seconds = table["seconds"].clip(lower=SHORTEST_SECONDS).where(is_solved(table))
    return seconds / seconds.groupby([table["instance"], table["seed"]]).transform("min")


def draw_profiles(table: pd.DataFrame) -> Figure:
    """Draw the share of runs within a factor of the best, after Dolan and Moré."""
    figure, styles = Figure(figsize=(10, 4.4), layout="constrained"), _styles(table)
    seeking = table[table["seeks_proof"]]
    panels = figure.subplots(1, 2 if len(seeking) else 1, sharey=True, squeeze=False)[0]
    if len(seeking):
        _draw_shares(panels[0], seeking["method"], time_ratios(seeking), 1.0, styles)
        panels[0].set(title="Time to a proof", xlabel="Time / fastest time")
    _draw_shares(panels[-1], table["method"], table["over_best"], SMALLEST_EXCESS, styles)
    panels[-1].set(title="Objective", xlabel="|Objective / best known − 1|")
    panels[0].set(ylabel="Share of runs")
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    return _with_legend(figure, styles)


def draw_excess(table: pd.DataFrame) -> Figure:
    """Draw the mean ± SD of the excess over each reference, against the users and the UAVs."""
    titles = {"over_bound": "Excess over the bound", "over_best": "Excess over the best known"}
    if table["over_bound"].isna().all():
        del titles["over_bound"]
    figure = Figure(figsize=(10, 1 + 3.2 * len(titles)), layout="constrained")
    styles = {
        method: style | {"marker": marker}
        for (method, style), marker in zip(_styles(table).items(), cycle("os^Dv"), strict=False)
    }
    panels = figure.subplots(len(titles), 2, sharex="col", sharey="row", squeeze=False)
    for (left, right), (name, title) in zip(panels, titles.items(), strict=True):
        _draw_means(left, size_table(table, ["points"]), "points", name, styles)
        _draw_means(right, size_table(table, ["uavs"]), "uavs", name, styles)
        left.set_yscale("symlog", linthresh=LINEAR_EXCESS)
        top = max(LINEAR_EXCESS, 1.5 * left.dataLim.y1, 1.5 * right.dataLim.y1)
        left.set(ylabel=title, ylim=(-0.05 * LINEAR_EXCESS, top))
        left.yaxis.set_major_formatter(lambda share, _: f"{100 * share:,g}%")
    panels[-1, 0].set(xlabel="Users (points)")
    panels[-1, 1].set(xlabel="UAVs")
    return _with_legend(figure, styles)


def _styles(table: pd.DataFrame) -> Styles:
    looks = zip(table["method"].unique(), cycle(PALETTE), cycle(("-", "--", "-.", ":")))
    return {
        method: {"color": colour, "linestyle": dashes, "linewidth": 2}
        for method, colour, dashes in looks
    }


def _with_legend(figure: Figure, styles: Styles) -> Figure:
    lines = [Line2D([], [], **style) for style in styles.values()]
    labels = [method.replace("$", r"\$") for method in styles]
    figure.legend(lines, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_shares(
    axes: Axes, methods: "pd.Series[str]", values: "pd.Series[float]", least: float, styles: Styles
) -> None:
    values = values.clip(lower=least).where(values < np.inf)
    most = max(10 * least, 1.5 * values.fillna(least).max())
    for method, own in values.groupby(methods, sort=False):
        steps = np.array([least, *sorted(own.dropna()), most])
        shares = [(own <= step).mean() for step in steps]
        axes.step(steps, shares, where="post", **styles[str(method)])
    axes.set(xscale="log", xlim=(least, most), ylim=(-0.02, 1.02))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)


def _draw_means(axes: Axes, sizes: pd.DataFrame, size: str, name: str, styles: Styles) -> None:
    ticks = sizes[size].unique().astype(float)
    low, high = ticks.min() / 1.2, ticks.max() * 1.2
    places = (np.arange(len(styles)) + 0.5) / len(styles) - 0.5
    for (method, style), place in zip(styles.items(), places, strict=True):
        own = sizes[sizes["method"] == method]
        x = own[size].astype(float) * (high / low) ** (SPREAD * place)
        mean, deviation = own[f"{name}_mean"].replace(np.inf, np.nan), own[f"{name}_sd"].fillna(0)
        bars = np.array([deviation.clip(upper=mean), deviation])
        axes.errorbar(x, mean, bars, capsize=3, elinewidth=1, **style)
    axes.set(xscale="log", xlim=(low, high))
    if len(ticks) <= MOST_TICKS:
        axes.set_xticks(ticks)
        axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.grid(alpha=0.3)
