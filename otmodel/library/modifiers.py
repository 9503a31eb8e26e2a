"""The suffixes of a generated name. Each changes the instance so far, most of them by a number.

A change here changes published instances. What passes through exp, log or a power is rounded, so
that a platform's last bit does not show.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from otmodel.library.pricing import cost_to_ground, fair_loads, power_scale
from otmodel.library.stream import Stream
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats, Ints, frozen_floats
from otmodel.problem.equipment import EQUIPMENT, PER_UAV
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable
from otmodel.problem.objectives import OBJECTIVES
from otmodel.problem.users import Users

ALTITUDE_RANGE = (100.0, 2000.0)
LIMIT_SLACK = 1.05
HEAVIEST_POINT = 12.0  # bit/s/Hz
DEMAND_CLASSES = (0.6, 0.9)  # the cumulative shares of the two lighter classes
BLOCKED_SHARE = 0.1
LOSS_BITS = 12
CANDIDATE_SIZES = (0.5, 1.0, 1.5)


class FamilyDraw(NamedTuple):
    """The family's random numbers, and its sites as rows (x, y, h)."""

    stream: Stream
    sites: Floats


class Modifier(NamedTuple):
    """A suffix's change to an instance, and the range of its number if it has one.

    A range of ints takes only whole `numbers`.
    """

    apply: Callable[[Instance, float, FamilyDraw], Instance]
    numbers: tuple[float, float] | None = None


def load_limits(fair: Floats, loads: Floats, slack: float = LIMIT_SLACK) -> Floats:
    """Compute limits just above the fair loads, with room enough that whole points always fit."""
    room = loads.max() if np.ptp(loads) > 0 else 0.0
    return np.asarray(np.ceil(np.maximum(slack * fair, fair + room)))


def _split(instance: Instance, _: float, draw: FamilyDraw) -> Instance:
    return replace(instance, split=True)


def _free(instance: Instance, _: float, draw: FamilyDraw) -> Instance:
    fleet = instance.fleet
    free = Fleet.free(fleet.count, altitude=ALTITUDE_RANGE, **_equipment(fleet))
    return replace(instance, fleet=free)


def _pareto(instance: Instance, shape: float, draw: FamilyDraw) -> Instance:
    """Multiply the weights by Pareto draws of at least 1."""
    users = instance.users
    exact = users.weights * (1 - draw.stream.uniform("pareto", len(users))) ** (-1 / shape)
    return _serving(instance, Users(users.xy, np.rint(100 * exact) / 100, in_metres=True))


def _demand(instance: Instance, highest: float, draw: FamilyDraw) -> Instance:
    """Draw three classes of users, with demands of 1, 2 and `highest`."""
    users = instance.users
    classes = np.searchsorted(DEMAND_CLASSES, draw.stream.uniform("demands", len(users)))
    demand = np.array([1, 2, highest])[classes]
    return _serving(instance, users.but(demand=demand))


def _limit(instance: Instance, slack: float, draw: FamilyDraw) -> Instance:
    """Limit each UAV to `slack` times its share of the load."""
    fleet, loads = instance.fleet, instance.users.loads
    limits = load_limits(fair_loads(fleet.bandwidth, loads), loads, slack)
    return _equipped(instance, max_users=limits)


def _candidates(instance: Instance, count: float, draw: FamilyDraw) -> Instance:
    """Choose the positions among `count` candidates, which are above random points."""
    fleet, xy = instance.fleet, instance.users.xy
    if fleet.kind == "free":
        raise InputError("positions are -free or among -cand, not both")
    if not fleet.count <= count <= len(xy):
        raise InputError(f"-cand must be from {fleet.count}, the UAVs, to {len(xy)}, the points")
    below = xy[_sample(draw.stream, "candidates", len(xy), int(count))]
    among = Fleet.among(below, fleet.count, altitude=draw.sites[0, 2], **_equipment(fleet))
    return replace(instance, fleet=among)


def _no_fly(instance: Instance, side: float, draw: FamilyDraw) -> Instance:
    """Forbid a square of `side` metres around each of the family's sites."""
    corners = side / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    squares = list(draw.sites[:, None, :2] + corners)
    return _deployed(instance, "-nofly", slice(None), no_fly=squares)


def _existing(instance: Instance, count: float, draw: FamilyDraw) -> Instance:
    """Hold the first `count` UAVs at the family's sites, as existing stations."""
    fleet, held = instance.fleet, slice(int(count))
    if count >= fleet.count:
        raise InputError(f"-existing must leave a new UAV, of {fleet.count} in all")
    stations = Fleet.fixed(draw.sites[held], **_equipment(fleet, held))
    kept = {"existing": stations, "no_fly": fleet.airspace.no_fly}
    return _deployed(instance, "-existing", slice(int(count), None), **kept)


def _clear(instance: Instance, metres: float, draw: FamilyDraw) -> Instance:
    if (fleet := instance.fleet).airspace.is_open:
        raise InputError("-clear needs -nofly")
    airspace = Airspace.of(fleet.airspace.no_fly, None, metres)
    fleet = replace(fleet, airspace=airspace)
    if fleet.sites is not None and fleet.is_usable.sum() < fleet.count:
        raise InputError("-clear leaves fewer candidates than UAVs")
    return replace(instance, fleet=fleet)


def _apart(instance: Instance, metres: float, draw: FamilyDraw) -> Instance:
    return _in_formation(instance, "-apart", min_separation=metres)


def _backhaul(instance: Instance, metres: float, draw: FamilyDraw) -> Instance:
    return _in_formation(instance, "-backhaul", backhaul_range=metres)


def _gateway(instance: Instance, height: float, draw: FamilyDraw) -> Instance:
    """Put one gateway at this `height`, below the family's first site."""
    if instance.fleet.backhaul_range is None:
        raise InputError("-gateway needs -backhaul")
    return _in_formation(instance, "-gateway", gateways=np.array([[*draw.sites[0, :2], height]]))


def _in_formation(instance: Instance, suffix: str, **rules: Any) -> Instance:
    if instance.fleet.kind == "fixed":
        raise InputError(f"{suffix} needs -free or -cand")
    return replace(instance, fleet=replace(instance.fleet, **rules))


def _constant(instance: Instance, _: float, draw: FamilyDraw) -> Instance:
    return replace(instance, radio=replace(instance.radio, load_cost="constant"))


def _shadow(instance: Instance, decibels: float, draw: FamilyDraw) -> Instance:
    """Tabulate losses with log-normal shadowing. Some links are blocked, but no point's best."""
    if instance.fleet.sites is None:
        raise InputError("-shadow makes a loss table, which cannot have -free positions")
    clear, stream = instance.path_loss(instance.fleet.sites), draw.stream
    normal = stream.normal_pairs("shadows", clear.size)[:, 0].reshape(clear.shape)
    mantissa, exponent = np.frexp(clear * 10 ** (decibels * normal / 10))
    losses = np.ldexp(np.rint(np.ldexp(mantissa, LOSS_BITS)), exponent - LOSS_BITS)
    is_blocked = stream.uniform("blocked", clear.size).reshape(clear.shape) < BLOCKED_SHARE
    losses[is_blocked & (losses > losses.min(axis=0))] = np.inf
    return replace(instance, radio=replace(instance.radio, channel=LossTable(losses, linear=True)))


def _range(instance: Instance, metres: float, draw: FamilyDraw) -> Instance:
    return replace(instance, max_range=metres)


def _serve(instance: Instance, share: float, draw: FamilyDraw) -> Instance:
    return replace(instance, serve=share)


def _cap(instance: Instance, milliwatts: float, draw: FamilyDraw) -> Instance:
    return _equipped(instance, max_power=np.full(instance.fleet.count, milliwatts / 1000))


def _ground(instance: Instance, share: float, draw: FamilyDraw) -> Instance:
    """Give each new UAV the opening cost at which about this `share` of them does not fly."""
    fleet, cost = instance.fleet, cost_to_ground(instance, draw.sites, share)
    is_new = np.arange(fleet.count) >= len(fleet.existing)
    return _equipped(instance, opening_cost=np.where(is_new, cost, 0.0))


def _congest(instance: Instance, multiple: float, draw: FamilyDraw) -> Instance:
    """Add a congestion b·M², which at the fair loads sums to this `multiple` of the power."""
    fleet, loads = instance.fleet, instance.users.loads
    per_load = multiple * power_scale(instance, draw.sites) / math.fsum(loads)
    square = per_load / fair_loads(fleet.bandwidth, loads)
    return _equipped(instance, congestion=np.outer(square, (0, 1, 0)))


def _penalty(instance: Instance, multiple: float, draw: FamilyDraw) -> Instance:
    """Draw penalties evenly from 0 to twice this `multiple` of the objective per user."""
    users = instance.users
    loads = fair_loads(instance.fleet.bandwidth, users.loads)
    others = math.fsum(instance.load_cost.objective(loads, 0 * loads))
    mean = multiple * (power_scale(instance, draw.sites) + others) / math.fsum(users.weights)
    penalty = 2 * mean * draw.stream.uniform("penalties", len(users))
    return replace(instance, users=users.but(penalty=penalty))


def _varied(instance: Instance, _: float, draw: FamilyDraw) -> Instance:
    """Give the candidates three sizes, which scale the bandwidth, load limit and opening cost."""
    fleet, first = instance.fleet, len(instance.fleet.existing)
    if fleet.kind != "among":
        raise InputError("-varied needs -cand")
    count = len(fleet.is_usable)
    sizes = np.take(CANDIDATE_SIZES, _sample(draw.stream, "sizes of candidates", count, count) % 3)
    sizes[:first] = 1
    own = {name: getattr(fleet, name)[np.arange(count).clip(max=first)] for name in PER_UAV}
    own |= {name: own[name] * sizes for name in ("bandwidth", "max_users", "opening_cost")}
    return replace(instance, fleet=replace(fleet, site_equipment=own).resized(fleet.count - first))


def _seeking(objective: str, instance: Instance, _: float, draw: FamilyDraw) -> Instance:
    if not instance.criterion.is_cost:
        raise InputError(f"a name has one objective, not {instance.objective} and {objective}")
    return replace(instance, objective=objective)


# In the order in which they are written and applied.
MODIFIERS = {
    "split": Modifier(_split),
    "free": Modifier(_free),
    "pareto": Modifier(_pareto, (1.0, 100.0)),
    "demand": Modifier(_demand, (2.0, 1000.0)),
    "limit": Modifier(_limit, (1.0, 1000.0)),
    "cand": Modifier(_candidates, (1, 10_000)),
    "nofly": Modifier(_no_fly, (1.0, 10_000.0)),
    "existing": Modifier(_existing, (1, 999)),
    "clear": Modifier(_clear, (1.0, 10_000.0)),
    "apart": Modifier(_apart, (1.0, 1e6)),
    "backhaul": Modifier(_backhaul, (1.0, 1e6)),
    "gateway": Modifier(_gateway, (0.0, 10_000.0)),
    "constant": Modifier(_constant),
    "shadow": Modifier(_shadow, (0.0, 30.0)),
    "range": Modifier(_range, (1.0, 1e6)),
    "serve": Modifier(_serve, (0.01, 1.0)),
    "cap": Modifier(_cap, (1e-6, 1e9)),
    "ground": Modifier(_ground, (0.001, 0.999)),
    "congest": Modifier(_congest, (0.001, 1000.0)),
    "penalty": Modifier(_penalty, (0.001, 1000.0)),
    "varied": Modifier(_varied),
} | {
    name.replace("-", ""): Modifier(partial(_seeking, name))
    for name in OBJECTIVES
    if name != "power"
}


def _serving(instance: Instance, users: Users) -> Instance:
    """Give the instance other users, and the bandwidth and limits that go with their load.

    The mean load stays, unless one point alone would then pass `HEAVIEST_POINT`.
    """
    fleet, loads = instance.fleet, users.loads
    growth = max(
        math.fsum(loads) / math.fsum(instance.users.loads),
        instance.radio.rate * loads.max() / HEAVIEST_POINT / fleet.bandwidth.max(),
    )
    changes: dict[str, Any] = {"bandwidth": np.ceil(growth * fleet.bandwidth)}
    if np.isfinite(fleet.max_users).any():
        changes["max_users"] = load_limits(fair_loads(fleet.bandwidth, loads), loads)
    return replace(instance, users=users, fleet=_fleet_with(fleet, changes))


def _deployed(instance: Instance, suffix: str, uavs: slice, **rules: Any) -> Instance:
    """Pose the instance again with `rules` for the positions of these `uavs`."""
    fleet = instance.fleet
    if fleet.kind == "fixed":
        raise InputError(f"{suffix} needs -free or -cand")
    count, keys = len(fleet.bandwidth[uavs]), _equipment(fleet, uavs) | rules
    if fleet.sites is None:
        return replace(instance, fleet=Fleet.free(count, altitude=ALTITUDE_RANGE, **keys))
    return replace(instance, fleet=Fleet.among(fleet.sites, count, **keys))


def _equipped(instance: Instance, **equipment: Floats) -> Instance:
    return replace(instance, fleet=_fleet_with(instance.fleet, equipment))


def _fleet_with(fleet: Fleet, equipment: dict[str, Any]) -> Fleet:
    frozen: dict[str, Any] = {name: frozen_floats(v, name) for name, v in equipment.items()}
    return replace(fleet, **frozen)


def _equipment(fleet: Fleet, uavs: slice = slice(None)) -> dict[str, Any]:
    return {name: getattr(fleet, name)[uavs] for name in EQUIPMENT}


def _sample(stream: Stream, label: str, size: int, count: int) -> Ints:
    """Draw `count` different numbers below `size`."""
    return np.argsort(stream.uniform(label, size), kind="stable")[:count]
