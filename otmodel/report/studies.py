"""Comparisons and sweeps as text and as a plot."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from otmodel.check.claims import TOLERANCE, bound_of
from otmodel.io.files import printable
from otmodel.methods.compare import tightest
from otmodel.methods.study import Study
from otmodel.methods.sweep import Sweep
from otmodel.problem.instance import Instance
from otmodel.report.cells import PALETTE
from otmodel.report.figures import write_doubts
from otmodel.report.grid import Columns, Grid
from otmodel.report.objective import (
    beyond,
    objective_figure,
    objective_name,
    objective_title,
    uncounted_costs,
)
from otmodel.report.plan import Plan, dbm, decibels
from otmodel.report.proof import WHO_PROVES, ignoring
from otmodel.report.spreadsheet import with_doubt_column
from otmodel.report.wording import (
    capitalised,
    counted,
    counts_costs,
    doubt_lines,
    in_unit,
    joined,
    power_name,
    titled,
    uav_noun,
)

_SECONDS: Columns = {"seconds": ("Seconds", "{:.2f}")}


def comparison_text(study: Study[str]) -> str:
    """Describe a comparison as text: the best method and the bound, and then the table."""
    instance, criterion = study.instance, study.instance.criterion
    side = "Under" if criterion.is_maximised else "Over"
    columns = {"method": ("Method", "{}")} | _outcome_columns(instance)
    columns |= {"over_bound": (f"{side} bound", "{:.3%}"), "over_best": (f"{side} best", "{:.3%}")}
    return _text(study, _best_and_bound(study), Grid.of(_shown(study), columns | _SECONDS))


def _best_and_bound(study: Study[str]) -> Iterator[str]:
    """Name the methods that did best, and state the tightest bound that any has proved."""
    instance, table = study.instance, study.table
    if len(best := table[table["over_best"] <= TOLERANCE]):
        value = objective_figure(instance, best["objective"].iloc[0])
        yield printable(f"The best found: {value}, by {joined(best['method'].tolist())}.")
    bound = tightest(table["bound"], instance.criterion.sign)
    if (table["status"] == "infeasible").any():
        yield "Proved: there is no solution."
    elif pd.isna(bound):
        yield f"No bound was proved. Only {WHO_PROVES} give one."
    else:
        prover = next(result for result in study.results.values() if bound_of(result) == bound)
        yield f"Proved: no solution {beyond(instance, bound)}{ignoring(prover.bound_ignores)}."


def _text(study: Study[Any], verdict: Iterable[str], grid: Grid) -> str:
    """Put the `verdict` and any doubts first, and then the table with its notes."""
    pairs = zip(study.table.iloc[:, 0], study.table["note"], strict=True)
    notes = [printable(f"{name}: {note}") for name, note in pairs if note]
    if words := uncounted_costs(study.instance):
        notes.append(f"{capitalised(words)}.")
    return "\n".join([*verdict, *doubt_lines(study.instance.doubts), "", grid.text(), *notes])


def sweep_text(study: Sweep, power_budget: float | None) -> str:
    """Describe a sweep as text: the smallest fleet and its proof, and then the table."""
    instance = study.instance
    columns = {"uavs": (_fleet_title(instance), "{}")} | _outcome_columns(instance)
    if instance.fleet.has_opening_costs:
        columns["flying"] = ("Flying" if instance.has_radio else "Open", "{:.0f}")
    table = _shown(study).assign(worst_power=_worst_powers(study))
    if instance.has_radio and (instance.criterion.is_cost or table["worst_power"].notna().any()):
        columns |= {"worst_power": ("Worst UAV (W)", "{:.4g}"), "worst_dbm": ("(dBm)", "{:.1f}")}
    columns |= {"served": ("Served", "{:.1%}"), "gap": ("Gap", "{:.1e}")} | _SECONDS
    grid = Grid.of(table.assign(worst_dbm=dbm(table["worst_power"])), columns)
    return _text(study, _verdict(study, power_budget), grid)


def _outcome_columns(instance: Instance) -> Columns:
    """Show the status and the objective, and the power too if that is only a part of it."""
    is_loss = instance.objective == "max-loss" and instance.has_radio
    form = "{:.6e}" if instance.criterion.unit == "W" or is_loss else "{:.10g}"
    columns = {"status": ("Status", "{}"), "objective": (objective_title(instance), form)}
    if counts_costs(instance):
        columns["power"] = (titled(capitalised(power_name(instance)), instance), form)
    elif is_loss:
        columns["decibels"] = (f"({instance.radio.loss_unit})", "{:.2f}")
    elif instance.objective == "served":
        columns["served"] = ("Served", "{:.1%}")
    return columns


def _shown(study: Study[Any]) -> pd.DataFrame:
    """Add to a study's table the other forms of its objective that `_outcome_columns` names."""
    table, values = study.table, study.table["objective"]
    if study.instance.objective == "served":
        return table.assign(served=values / study.instance.users.loads.sum())
    return table.assign(decibels=decibels(values))


def _worst_powers(study: Sweep) -> "pd.Series[float]":
    """Return the table's `worst_power`, without those that would mean nothing."""
    plans = {count: Plan.of(result) for count, result in study.results.items() if result.solution}
    hidden = [k for k, plan in plans.items() if np.isnan(plan.powers[~plan.is_existing]).any()]
    return study.table["worst_power"].mask(study.table["uavs"].isin(hidden))


def _fleet_title(instance: Instance) -> str:
    return f"{capitalised(uav_noun(instance))}s"


def _verdict(study: Sweep, power_budget: float | None) -> Iterator[str]:
    """Name the fewest UAVs found, and say whether fewer are impossible or only were not found."""
    fewest, ruled_out = study.fewest_uavs(power_budget), study.most_ruled_out(power_budget)
    instance, stations = study.instance, len(study.instance.fleet.existing)
    fleet = "none of these" if fewest is None else _fleet_words(instance, fewest)
    if fewest and stations:
        fleet += f", beside {counted(stations, 'existing station')}"
    budget = "" if power_budget is None else f" within {in_unit(instance, power_budget)}"
    yield f"The smallest fleet found that keeps all rules{budget}: {fleet}."
    if instance.most_unserved >= instance.users.loads.sum() and instance.criterion.leaves_out:
        yield "Any fleet keeps them, since nobody must be served: --serve sets a share that must."
    fewer = int(study.table["uavs"].max()) if fewest is None else fewest - 1
    if ruled_out is not None:
        result = study.results[ruled_out]
        why = ""
        is_bounded = result.status != "infeasible" and instance.criterion.is_cost
        if is_bounded and (bound := bound_of(result)) is not None:
            verb = "need" if objective_name(instance) == "power" else "cost"
            why = f": they {verb} at least {in_unit(instance, bound, 4)} in all"
        fleets = _fleet_words(instance, ruled_out) + (" or fewer" if ruled_out else "")
        yield f"Proved: it is impossible with {fleets}{why}."
    if fewer < (0 if stations else 1):
        return
    if fewer not in study.table["uavs"].tolist():
        yield f"Not tried: {_fleet_words(instance, fewer)}."
    elif ruled_out is None or ruled_out < fewer:
        fleet = _fleet_words(instance, fewer)
        yield f"Not proved: no such plan was found with {fleet}, but one may exist."


def _fleet_words(instance: Instance, count: int) -> str:
    return counted(count, uav_noun(instance)) if count else "the existing stations alone"


def sweep_figure(study: Sweep, power_budget: float | None) -> Figure:
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes, table, instance = figure.subplots(), study.table, study.instance
    is_cost = instance.criterion.is_cost
    axes.plot(
        table["uavs"],
        table["objective"],
        "o-",
        color=PALETTE[0],
        label=f"Best {'total ' * is_cost}found",
    )
    if counts_costs(instance):
        label = f"Its {power_name(instance)}"
        axes.plot(table["uavs"], table["power"], "s-", color=PALETTE[3], label=label)
    if (table["bound"] > 0).any():
        axes.plot(table["uavs"], table["bound"], "x:", color=PALETTE[2], label="Proved bound")
    noun, fleet, is_power = uav_noun(instance), instance.fleet, instance.objective == "max-power"
    if is_cost:
        if power_budget is not None:
            axes.axhline(power_budget, color=PALETTE[5], linestyle="--", label="Budget")
        label = f"Its worst {noun}"
        axes.plot(table["uavs"], table["worst_power"], "^-", color=PALETTE[1], label=label)
    elif instance.objective == "served":
        axes.axhline(instance.users.loads.sum(), color=PALETTE[5], linestyle="--", label="Everyone")
    caps = fleet.of_sites("max_power")[fleet.new]
    if (is_cost or is_power) and caps.min() == caps.max() < math.inf:
        axes.axhline(caps[0], color=PALETTE[1], linestyle="--", label=f"A {noun}'s cap")
    scale = "log" if (is_cost or is_power) and table["power"].min() > 0 else "linear"
    axes.set(xlabel=_fleet_title(instance), ylabel=objective_title(instance), yscale=scale)
    # Fleets without a solution have no mark, but belong on the axis.
    axes.set_xlim(table["uavs"].min() - 0.25, table["uavs"].max() + 0.25)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3, which="both")
    axes.legend(frameon=False)
    write_doubts(axes, study.instance.doubts)
    return figure


def with_doubts(study: Study[Any]) -> pd.DataFrame:
    """Return the study's table with its doubts, for a file."""
    return with_doubt_column(study.table, study.instance.doubts)
