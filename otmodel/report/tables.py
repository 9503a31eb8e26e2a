"""The stations, and the points left out, as tables of text for a terminal or a page."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from otmodel.io.files import printable
from otmodel.io.geo.projection import is_geographic, to_map
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.users import Frame
from otmodel.report.grid import Grid
from otmodel.report.objective import objective_name
from otmodel.report.plan import Plan, dbm
from otmodel.report.wording import (
    amount,
    counts_costs,
    has_places,
    people,
    power_name,
    rounded,
    station_noun,
    titled,
    uav_noun,
)

# The cells of each column, by its title.
Cells = dict[str, list[str]]

_TEXT_COLUMNS = ("name", "kind", "why")


def station_table(plan: Plan) -> Cells:
    """Tabulate the stations in the input's coordinates, without columns that would say nothing."""
    instance, scored, positions = plan.instance, plan.scored, plan.solution.positions
    noun = uav_noun(instance)
    table = {station_noun(instance): _cells(range(len(plan)), "d")}
    if any(plan.names):
        table["name"] = [printable(name) for name in plan.names]
    if plan.is_existing.any():
        table["kind"] = np.where(plan.is_existing, "existing", noun).tolist()
    if has_places(instance):
        table |= places(positions[:, :2], instance.users.frame)
    if instance.has_radio:
        table["altitude (m)"] = _cells(positions[:, 2], ".1f")
    if plan.is_grounded.any():
        answers = np.where(scored.flies, "yes", "no")
        if instance.has_radio:
            table["flies"] = np.where(plan.is_existing, "-", answers).tolist()
        else:
            table["open"] = answers.tolist()
    table["users"] = [*map(_users, scored.users)]
    if instance.users.people_per_user:
        table["people"] = [people(instance, users) for users in scored.users]
    if instance.users.has_demand:
        table["load"] = [*map(_users, scored.loads)]
    table |= _own_equipment(plan) | _costs(plan)
    if instance.has_radio:
        table[f"worst link ({instance.radio.loss_unit})"] = _cells(plan.worst_losses, ".1f")
    elif instance.objective == "max-loss":
        table["worst link"] = _cells(10 ** (plan.worst_losses / 10), ".8g")
    # With a loss table the coordinates may be made up.
    if (
        instance.radio.is_geometric
        or instance.max_range is not None
        or instance.objective == "max-range"
    ):
        whom = "merged point" if instance.users.origin.displacement else "user"
        table[f"farthest {whom} (m)"] = _cells(plan.farthest, ",.0f")
    if hops := {hop.uav: hop for hop in plan.hops}:
        own = [hops.get(uav) for uav in range(len(plan))]
        table["hop to"] = [plan.parent(hop) if hop else "-" for hop in own]
        table["hop (m)"] = _cells([hop.metres if hop else np.nan for hop in own], ",.1f")
    return table


def _own_equipment(plan: Plan) -> Cells:
    """Tabulate the load limits and the bandwidths, if the new UAVs or candidates differ in them."""
    posed, own, table = plan.instance.fleet, plan.fleet, {}
    if len({*posed.of_sites("max_users")[posed.new]}) > 1:
        table["load limit"] = [amount(limit) if limit < np.inf else "-" for limit in own.max_users]
    if len({*posed.of_sites("bandwidth")[posed.new]}) > 1 and plan.instance.has_radio:
        table["band (MHz)"] = _cells(own.bandwidth / 1e6, ".4g")
    return table


def _costs(plan: Plan) -> Cells:
    """Tabulate each station's power, with any cap, and what else it adds to the objective."""
    instance, powers = plan.instance, plan.powers
    if np.isnan(powers).all():
        return {}
    form = ".4g" if instance.has_radio else ".8g"
    table = {titled(power_name(instance), instance): _cells(powers, form)}
    if instance.has_radio:
        table["power (dBm)"] = _cells(dbm(powers), ".1f")
    if np.isfinite(plan.caps).any():
        table[titled("cap", instance)] = _cells(plan.caps, form)
        table["cap used"] = _cells(powers / plan.caps, ".0%")
    for title, costs in (("opening", plan.opening_costs), ("congestion", plan.congestion)):
        if costs.any() and counts_costs(instance):
            table[titled(title, instance)] = _cells(costs, form)
    return table


def left_out_table(plan: Plan, points: Ints, names: Sequence[str]) -> Cells:
    """Make a row for each of `points`, which have these `names`."""
    users, table = plan.instance.users, {"point": _cells(points, "d")}
    if any(names):
        table["name"] = [printable(name) for name in names]
    if has_places(plan.instance):
        table |= places(users.xy[points], users.frame)
    pairs = [*zip(plan.unserved[points], users.weights[points], strict=True)]
    if users.people_per_user:
        table["people left out"] = [_part(partial(people, plan.instance), *pair) for pair in pairs]
    else:
        table["users left out"] = [_part(_users, *pair) for pair in pairs]
    criterion, reason = plan.instance.criterion, "for a better objective"
    if criterion.is_cost:
        reason = f"to save {objective_name(plan.instance)}"
    elif criterion.leaves_out:
        reason = "in reach, but beyond a load limit or a cap"
    if users.penalty is not None and criterion.is_cost:
        table[titled("penalty", plan.instance)] = _cells(plan.penalties[points], ".4g")
    whys = np.where(plan.in_reach(points), reason, "out of every station's reach")
    return table | {"why": whys.tolist()}


def _users(count: float) -> str:
    return amount(rounded(count))


def _part(write: Callable[[float], str], part: float, whole: float) -> str:
    return write(part) + ("" if part == whole else f" of {write(whole)}")


def as_grid(table: Cells) -> Grid:
    """Turn columns into rows, with the columns of words on the left."""
    left = [at for at, title in enumerate(table) if title in _TEXT_COLUMNS]
    return Grid(list(table), list(zip(*table.values(), strict=True)), left)


def places(xy: Floats, frame: Frame | None) -> Cells:
    """Tabulate points of the plane in the input's coordinates."""
    x, y = to_map(xy, frame).T
    if frame is not None and is_geographic(frame.crs):
        return {"longitude": _cells(x, ".6f"), "latitude": _cells(y, ".6f")}
    return {"x": _cells(x, ".8g"), "y": _cells(y, ".8g")}


def _cells(values: Iterable[float], form: str) -> list[str]:
    return ["-" if np.isnan(value) else format(value, form) for value in values]
