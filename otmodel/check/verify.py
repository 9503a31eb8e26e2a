"""The certificate checker. `python verify.py proof.npz` needs only numpy.

The problem is to choose some sites and give them the points, at the least Σ_i S_i(M_i)·A_i +
C_i(M_i) over those sites. The first term is the power, and C is the opening cost and congestion.
A `Question` puts every other objective, and whether there is any solution, in that form.
A certificate is a list of steps. Each splits a set of solutions in two, or bounds it with prices.
Every step is valid for any numbers at all, so a wrong one can only lower the answer.
docs/certificates.md derives the steps and the allowance for rounding, and describes the file.
"""

import math
import sys
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray[Any, Any]

FORMAT = 3
LEAF, PRICE, BRANCH_ON_PAIR, BRANCH_ON_LOAD, BRANCH_ON_SITE, BRANCH_ON_GROUP, CLIQUES = range(7)
OBJECTIVES = ("cost", "served", "utility", "uavs", "max-power", "max-range", "max-loss", "rate")
MAXIMISED = ("served", "utility", "rate")
LOAD_COSTS = ("shannon", "shannon-density", "constant", "piecewise-linear")
# The arrays of a file, all of float64. Equal letters stand for equal lengths.
INSTANCE: dict[str, tuple[int | str, ...]] = {
    "points": ("n", 4),  # x, y, users, demand
    "sites": ("k", 8),  # x, y, h, bandwidth, max_users, max_power, required, usable
    "losses": ("rows", "n"),  # a row for each site, or none if the channel gives them
    "channel": (6,),  # C, D, the gains with and without a line of sight in dB, α, averaged in dB
    "breakpoints": ("b", 2),
    **dict.fromkeys(("count", "split", "load_cost", "rate", "noise", "serve"), ()),
    **dict.fromkeys(("max_range", "max_loss", "positions_were_free", "format"), ()),
}
# The rest of the instance and of the proof. Those that a file lacks are all 0, or have no rows.
OPTIONAL: dict[str, tuple[int | str, ...]] = {
    "costs": ("k", 4),  # the opening cost, and the factors of M, M² and the lines in the congestion
    "congestion": ("c", 2),  # the breakpoints of those lines
    "penalties": ("n",),  # for each user who is left out
    "utility": ("u", 2),  # a loss, and the most that a user has from a link of at least that loss
    **dict.fromkeys(("objective", "existing", "separation", "carrier"), ()),
    "freedom": (5,),  # free on the ground, h from and to, h is common, the border encloses the UAVs
    "border": ("e", 4),  # x and y at the start and the end of each edge of the areas
    "question": (3,),  # the level of a limit, the exchange R, and the surcharge
    "free_steps": ("f", 11),  # kind, station, value, and (x, y, h, load) at both ends of a region
    "free_prices": ("q",),  # for each pricing, π of every point and then σ of every row
    "boxes": ("x", 3),  # kind, and then μ and ν, or the place of a cut, or a point
}
PROOF: dict[str, tuple[int | str, ...]] = {
    "steps": ("s", 5),  # kind, site, value, its numbers of prices and of intervals
    "prices": ("p", 2),  # a point and π, a row after the points and σ, or a site and its group
    "intervals": ("i", 6),  # site, greatest load, ν, level, μ at both ends
}

# By definition, a limit may be passed by this share.
LIMIT_TOLERANCE = 1e-9
# Proof constants: S is held flat past this exponent, and no number of a proof is larger.
LARGEST_EXPONENT, LARGEST_NUMBER = 300.0, 1e150
# Limits on a file: its unpacked bytes, and their ratio to the packed ones beyond the first few.
MOST_BYTES, MOST_RATIO, FEW_BYTES, MOST_PAIRS, MOST_ROWS = 4e9, 20, 64e6, 2.1e8, 1000
# Limits on work: the entries and rows of a block, the pairs to fix, and the cells of one piece.
BLOCK, BLOCK_ROWS, MOST_FIXED_PAIRS, MOST_CELLS = 100_000, 256, 5e6, 20_000


class Refused(ValueError):
    """The file is damaged, too large, or about an instance of another shape."""


def require(condition: Any, fault: str) -> None:
    if not np.all(condition):
        raise Refused(fault)


def is_index(values: Array, count: float | Array) -> Array:
    return np.asarray((values >= 0) & (values < count) & (values == np.floor(values)))


def read(path: str | Path) -> dict[str, Array]:
    """Read the arrays of a file. Their bytes are only ever taken as floats."""
    arrays: dict[str, Array] = {}
    lengths: dict[int | str, int] = {}
    try:
        with zipfile.ZipFile(path) as archive:
            most = min(MOST_BYTES, FEW_BYTES + MOST_RATIO * Path(path).stat().st_size)
            require(sum(m.file_size for m in archive.infolist()) <= most, "it is too large")
            for name, sizes in (INSTANCE | OPTIONAL | PROOF).items():
                if name in OPTIONAL and f"{name}.npy" not in archive.namelist():
                    wanted = [lengths.get(s, 0) if isinstance(s, str) else s for s in sizes]
                    arrays[name] = np.zeros(wanted)
                    continue
                info = archive.getinfo(f"{name}.npy")
                require(info.compress_type in (0, zipfile.ZIP_DEFLATED), "unknown compression")
                with archive.open(info) as member:
                    require(np.lib.format.read_magic(member) == (1, 0), f"'{name}' is no array")
                    shape, by_column, kind = np.lib.format.read_array_header_1_0(member)
                    require(kind == np.float64, f"'{name}' is not of float64")
                    data = np.frombuffer(member.read(info.file_size), np.float64)
                arrays[name] = array = data.reshape(shape, order="F" if by_column else "C")
                wanted = [
                    size if isinstance(size, int) else lengths.setdefault(size, length)
                    for size, length in zip(sizes, array.shape, strict=True)
                ]
                require(array.shape == tuple(wanted), f"'{name}' has the wrong shape")
    except Exception as error:  # the unpackers raise errors of a dozen kinds
        raise Refused(" ".join(str(error).split())[:200] or type(error).__name__) from None
    require(is_index(arrays["format"] - 1, FORMAT), f"it is not of format 1 to {FORMAT}")
    return arrays


class Node(NamedTuple):
    """The solutions that choose all `required` sites and only `usable` ones, use only `allowed`
    pairs (K × n), and give each chosen site a load from `low` to `high`. None lies below `bound`.

    Each row holds the number of chosen sites in one of the `groups` within its `limits`. The
    `prices` are π for each point, and then σ for each row.
    """

    required: Array
    usable: Array
    allowed: Array
    low: Array
    high: Array
    prices: Array
    bound: float
    groups: Array
    limits: Array


class Problem:
    """An instance as plain numbers. `loss` is what a unit of load adds to N0·A.

    From `fewest` to `count` sites are chosen. Those who may be left out go to one more, with S = 1
    and their penalties for losses. No two are chosen that have one of the `conflicts`. Each site's
    power and cap count `weights` times. Every load is a multiple of `step`, and every objective of
    `unit`, unless that is 0. `error` exceeds any relative rounding error.
    """

    @np.errstate(all="ignore")
    def __init__(self, data: Mapping[str, Array], weights: Array | None = None) -> None:
        self._validate(data)
        self.data, self.weights = data, np.ones(len(data["sites"])) if weights is None else weights
        x, y, users, demand = data["points"].T.copy()
        sites, self.loads, self.split = data["sites"], users * demand, bool(data["split"])
        self.total, self.count = float(self.loads.sum()), int(data["count"])
        self.error = 1e-12 + 8 * 2.0**-52 * (len(users) + len(sites))
        self.lenient = lenient = (1 + LIMIT_TOLERANCE) * (1 + self.error)
        if data["serve"] < 1:
            rest = self.total * (1 - data["serve"] * (1 - LIMIT_TOLERANCE) + self.error)
            sites = np.vstack([sites, [0, 0, 0, np.inf, rest / lenient, np.inf, 1, 1]])
            self.count += 1
        self.is_rest = np.arange(len(sites)) >= len(data["sites"])
        self.costs, self.congestion = np.vstack([data["costs"], np.zeros(4)]), data["congestion"]
        self.cost, self.breakpoints = LOAD_COSTS[int(data["load_cost"])], data["breakpoints"]
        self.nats = float(data["rate"]) * math.log(2)
        self.growth, self.cap = self.nats / sites[:, 3], sites[:, 5] * lenient
        self.cap[~self.is_rest] *= np.where(self.weights > 0, self.weights, np.inf)
        self.loss = np.zeros((len(sites), len(users)))
        allowed = np.ones(self.loss.shape, dtype=bool)
        for i, (east, north, height) in enumerate(data["sites"][:, :3]):
            r = np.hypot(x - east, y - north)
            loss = data["losses"][i] if len(data["losses"]) else path_loss(r, height, data)
            allowed[i] = self.reaches(r, loss)
            self.loss[i] = np.where(allowed[i], self.tolls(loss) * self.weights[i], 0.0)
        is_optional, charges = data["penalties"] < np.inf, self.costs[: len(sites), 0]
        penalties = np.where(is_optional, data["penalties"], 0.0)
        # Proof condition: the objective has a unit only if it is a sum of multiples of the noise.
        is_linear = self.cost == "constant" and not (self.split or self.costs[:, 1:].any())
        terms = (users, charges / data["noise"], penalties / data["noise"], *self.loss)
        is_integer = len(data["losses"]) and all(is_index(values, 2**53).all() for values in terms)
        self.unit = float(data["noise"]) if is_linear and is_integer else 0.0
        self.per_loss = data["noise"] / (demand**0 if self.cost == "shannon-density" else demand)
        self.loss *= self.per_loss
        self.loss[self.is_rest], allowed[self.is_rest] = penalties / demand, is_optional
        loads, self.step = self.loads[self.loads > 0], 0.0
        if not self.split and loads.min() == loads.max():
            self.step = float(loads[0])
        elif not self.split and is_index(loads, 2**53).all():
            self.step = float(np.gcd.reduce(loads.astype(np.int64)))
        allowed[:, self.loads == 0] = False
        required, usable, high = sites[:, 6] > 0, sites[:, 7] > 0, sites[:, 4] * lenient
        self.conflicts, zeros = self._conflicts(), np.zeros(len(sites))
        # A site that costs nothing may as well be chosen, if that keeps no other out.
        is_free, usable = (charges == 0) & ~self.conflicts.any(axis=0), required | usable
        self.count = min(self.count, int(usable.sum()))
        self.fewest = self.count if is_free[~required].all() else 0
        required |= usable & is_free & (usable.sum() == self.count)
        rows = np.zeros((0, len(sites)), dtype=bool), np.zeros((0, 2))
        self.root = Node(required, usable, allowed, zeros, high, 0 * users, 0.0, *rows)

    def _conflicts(self) -> Array:
        """Mark the pairs of new sites that are too near. With no separation, there are no rows."""
        places, size, first = self.data["sites"][:, :3], len(self.cap), int(self.data["existing"])
        apart = self.data["separation"] * (1 - LIMIT_TOLERANCE - self.error)
        require(not apart or size**2 <= MOST_PAIRS, "it has too many sites for a separation")
        table = np.zeros((size if apart else 0, size), dtype=bool)
        for i in range(first, len(places) if apart else 0):
            table[i, first:i] = table[first:i, i] = (
                np.linalg.norm(places[first:i] - places[i], axis=1) < apart
            )
        return table

    def reaches(self, r: Array, loss: Array) -> Array:
        """Mark the links of these ground distances and path losses that are allowed."""
        most_loss = min(self.data["max_loss"] * self.lenient, sys.float_info.max)
        return np.asarray((r <= self.data["max_range"] * self.lenient) & (loss <= most_loss))

    def tolls(self, loss: Array) -> Array:
        """Return the losses or, with a utility, the least that each falls short of the greatest."""
        starts, worth = self.data["utility"].T
        if len(starts) == 0:
            return loss
        return np.asarray(worth[0] - worth[np.searchsorted(starts[1:], loss, side="right")])

    @staticmethod
    def _validate(data: Mapping[str, Array]) -> None:
        points, sites, channel = data["points"], data["sites"], data["channel"]
        require(0 < len(points) * len(sites) <= MOST_PAIRS, "it has no pairs, or too many")
        require(len(data["losses"]) in (0, len(sites)), "it lacks losses for some sites")
        numbers = (points, sites[:, :3], channel, data["breakpoints"], data["congestion"])
        require([(abs(a) <= 1e30).all() for a in numbers], "its instance has an invalid number")
        names = ("losses", "max_range", "max_loss", "serve", "costs", "penalties", "separation")
        amounts = (points[:, 2], sites[:, 2:], data["utility"], *(data[name] for name in names))
        require([(a >= 0).all() for a in amounts], "its instance has a negative amount")
        require(data["costs"] <= 1e30, "its instance has an invalid cost")
        scales = np.r_[points[:, 3], sites[:, 3], data["rate"], data["noise"]]
        require((scales >= 1e-61) & (scales <= 1e61), "its instance has an invalid scale")
        require(points[:, 2] @ points[:, 3] > 0, "its instance has no users")
        require(is_index(data["count"], len(sites) + 1), "its count of sites is invalid")
        is_falling = np.diff(data["utility"], axis=0) * [1, -1] >= 0
        require(is_falling.all() & (data["utility"][:, 1] < np.inf), "its utility must fall")
        require(is_index(data["load_cost"], len(LOAD_COSTS)), "its load cost is unknown")
        is_real = (channel >= [0, 0, -100, -100, 1, 0]) & (channel <= [90, 5, 100, 100, 6, 1])
        require(is_real, "its channel is invalid")
        has_lines = LOAD_COSTS[int(data["load_cost"])] == "piecewise-linear"
        for name in ["breakpoints"] * has_lines + ["congestion"] * bool(data["costs"][:, 3].any()):
            table, rises = data[name], np.diff(data[name], axis=0)
            is_rising = len(rises) and (rises >= [1e-31, 0]).all()
            require(is_rising and table[0, 0] == 0 <= table[0, 1], "its breakpoints must rise")

    def tangent(self, site: Array, load: Array) -> tuple[Array, Array]:
        """Compute a value and a slope whose line lies below S from `load` on."""
        z = np.minimum(self.growth[site] * load, LARGEST_EXPONENT)
        if self.cost == "shannon":
            value, slope = np.expm1(z), self.growth[site] * np.exp(z)
        elif self.cost == "shannon-density":
            value = self.nats * np.where(z > 0, np.expm1(z) / z, 1.0)
            slope = np.where(z > 0.1, (np.expm1(z) * (z - 1) + z) / z**2, 1 / 2 + z / 3)
            slope *= self.nats * self.growth[site]
        elif self.cost == "constant":
            value, slope = 1 + 0 * z, 0 * z
        else:
            value, slope = tangent_of_lines(self.breakpoints, load)
        value, slope = np.where(self.is_rest[site], [[1.0], [0.0]], [value, slope])
        return value * (1 - self.error), slope * (1 - self.error)

    def overhead(self, site: Array, load: Array) -> tuple[Array, Array]:
        """Compute a value and a slope whose line lies below C from `load` on."""
        charge, linear, square, factor = self.costs[site].T * (1 - self.error)
        value, slope = tangent_of_lines(self.congestion, load) if factor.any() else (0, 0)
        value = charge + (linear + square * load) * load + factor * value
        return value, linear + 2 * square * load + factor * slope

    def rounded_up(self, bound: float) -> float:
        """Compute the least objective that is possible at or above a bound."""
        if not self.unit:
            return bound
        units = float(np.ceil(bound / self.unit * (1 - self.error)))
        return max(bound, units * self.unit * (1 - self.error)) if units < np.inf else bound


class Question:
    """The `problem` of least cost that stands for an instance's objective.

    With no `exchange`, that is its own cost, or what its utility falls short of the greatest, with
    no caps. With an exchange R, the question is how much can be served, with any limit that is the
    objective set to the `level`. A unit of load then costs R if it is left out, and each capped
    site pays its power as a share of its cap. Those shares sum to at most `powers`. A point that
    must be served may be left out too, at any `surcharge`, since no solution pays that.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        instance: Mapping[str, Array],
        level: float = 0,
        exchange: float = 0,
        surcharge: float = 0,
    ) -> None:
        data, sites = dict(instance), instance["sites"].copy()
        require(is_index(data["objective"], len(OBJECTIVES)), "its objective is unknown")
        require(is_index(data["existing"], data["count"] + 1), "its count of stations is invalid")
        self.numbers = np.array([level, exchange, surcharge], dtype=float)
        is_valid = (self.numbers >= 0) & (self.numbers <= [np.inf, 1e100, 1e50])
        require(is_valid & (not 0 < exchange < 1e-100), "its question is invalid")
        self.objective, self.level = OBJECTIVES[int(data["objective"])], level
        self.instance, self.exchange, data["sites"] = instance, exchange, sites
        self._set_level(data)
        _, _, users, demand = data["points"].T
        loads, is_optional = users * demand, (data["penalties"] < np.inf) & (data["serve"] < 1)
        weights, self.powers = None, 0.0
        if exchange:
            spare = min(loads.sum() * (1 - data["serve"]), loads[is_optional].sum())
            self.spare = float(spare + 3 * LIMIT_TOLERANCE * loads.sum())
            weights = 1 / sites[:, 5].clip(min=1 / LARGEST_NUMBER)
            self.powers = float(min((weights > 0).sum(), data["count"])) * (1 + 2 * LIMIT_TOLERANCE)
            data["penalties"] = exchange * demand * (1 + surcharge * ~is_optional)
            data["serve"] = np.zeros(())
        elif self.objective == "utility":
            require(len(data["utility"]), "it has no table of its utility")
            data["penalties"] = np.where(is_optional, data["utility"][0, 1], np.inf)
            data["noise"], sites[:, 5] = np.ones(()), np.inf
        else:
            require(self.objective == "cost", f"it asks nothing about {self.objective}")
        if exchange or self.objective == "cost":
            data["utility"] = np.zeros((0, 2))
        if exchange or self.objective == "utility":
            data["costs"] = np.zeros(data["costs"].shape)
            if not self.powers:
                data["load_cost"] = np.array(LOAD_COSTS.index("constant"))
        self.problem = Problem(data, weights)

    def _set_level(self, data: dict[str, Array]) -> None:
        """Tighten the limit that is the objective. A rate of 0 needs no power."""
        new, level = data["sites"][int(data["existing"]) :], self.level
        if self.objective == "uavs":
            data["count"], new[:, 6] = np.minimum(data["count"], data["existing"] + level) // 1, 0
        elif self.objective == "max-power":
            new[:, 5] = np.minimum(new[:, 5], level)
        elif self.objective == "max-range":
            data["max_range"] = np.minimum(data["max_range"], level)
        elif self.objective == "max-loss":
            data["max_loss"] = np.minimum(data["max_loss"], level / data["carrier"])
        elif self.objective == "rate":
            data["rate"] = np.maximum(data["rate"], level)
            if data["rate"] == 0:
                data["rate"], data["sites"][:, 5] = np.ones(()), np.inf

    @np.errstate(all="ignore")
    def answer(self, least_cost: float) -> float:
        """Turn a bound on the cost into one on the objective.

        If that proves that there is no solution, it is inf, or −inf for one that is maximised.
        """
        data, nothing = self.instance, -np.inf if self.objective in MAXIMISED else np.inf
        if not self.exchange and self.objective == "cost":
            return self.problem.rounded_up(least_cost)
        if not self.exchange:
            greatest = data["utility"][0, 1] * data["points"][:, 2].sum()
            return float(greatest * (1 + self.problem.error) - least_cost)
        if not self.is_refuted(least_cost):
            return (
                self._most_served(least_cost) if self.objective == "served" else max(-nothing, 0.0)
            )
        if self.objective == "rate":
            return self.level if self.level > data["rate"] else nothing
        if self.objective == "uavs":
            return float(np.floor(self.level)) + 1
        return self.level if self.objective.startswith("max-") else nothing

    def is_refuted(self, least_cost: float) -> bool:
        """Tell whether a bound on the cost shows that too few can be served."""
        needed = self.problem.total * (1 - self.problem.error) - self.spare
        return self._most_served(least_cost) < needed

    def _most_served(self, least_cost: float) -> float:
        total, step, error = self.problem.total, self.problem.step, self.problem.error
        served = (
            total * (1 + error) - max(least_cost * (1 - error) - self.powers, 0) / self.exchange
        )
        if not step:
            return float(served)
        return float(np.floor(served / step)) * step * (1 + error * (step % 1 > 0))


def tangent_of_lines(breakpoints: Array, load: Array) -> tuple[Array, Array]:
    """Compute a value and a slope whose line lies below those through the points from `load` on."""
    starts, costs = breakpoints.T
    slopes = np.minimum.accumulate((np.diff(costs) / np.diff(starts))[::-1])[::-1]
    line = np.searchsorted(starts[1:-1], load, side="right")
    return costs[line] + slopes[line] * (load - starts[line]), slopes[line]


def path_loss(r: Array, h: float | Array, data: Mapping[str, Array]) -> Array:
    """Compute L at ground distances `r` from a site at altitude `h`, less its rounding error."""
    c, d, los_db, nlos_db, exponent, in_db = data["channel"]
    odds = c * np.exp(-d * (np.degrees(np.arctan2(h, r)) - c))
    clear, blocked = 1 / (1 + odds), odds / (1 + odds)
    if in_db:
        gain = 10 ** ((clear * los_db + blocked * nlos_db) / 10)
    else:
        gain = clear * 10 ** (los_db / 10) + blocked * 10 ** (nlos_db / 10)
    return np.asarray((r * r + h * h) ** (exponent / 2) * gain * (1 - 1e-11))


def propagated(problem: Problem, node: Node) -> Node:
    """Narrow a node by what follows from counting sites and loads, and lose no solution.

    If the node has no solution, its bound becomes inf.
    """
    required, usable, known = node.required, node.usable, -1
    while known < required.sum():
        known = required.sum()
        if len(problem.conflicts):
            usable = usable & ~problem.conflicts[required].any(axis=0)
        if known == problem.count:
            usable = usable & required
        allowed = node.allowed & usable[:, None]
        choices = allowed.sum(axis=0, dtype=np.int32)
        is_needed = allowed[:, choices == 1].any(axis=1) | usable & (usable.sum() == problem.fewest)
        required = required | is_needed
    fewest, most = (np.count_nonzero(node.groups & sites, axis=1) for sites in (required, usable))
    is_possible = required.sum() <= problem.count and problem.fewest <= usable.sum()
    is_possible &= ((fewest <= node.limits[:, 1]) & (node.limits[:, 0] <= most)).all()
    if not (is_possible and usable[required].all() and choices[problem.loads > 0].all()):
        return node._replace(bound=np.inf)
    room = problem.error * problem.total
    high = np.zeros(len(usable))
    high[usable] = np.einsum("ij,j->i", allowed[usable], problem.loads) + room
    high = np.minimum(node.high, high)
    most = high.clip(min=0)  # a site that can have no load need not be chosen
    low = np.maximum(node.low, problem.total - (most.sum() - most) - room * len(high))
    others = low[required].sum() - low * required
    high = np.minimum(high, problem.total - others + room * len(high))
    return node._replace(required=required, usable=usable, allowed=allowed, low=low, high=high)


def branched(problem: Problem, node: Node, kind: int, site: int, value: float) -> list[Node]:
    """Make two nodes that cover this one. `value` is a point or a load."""
    is_site = np.arange(len(node.usable)) == site
    if kind == BRANCH_ON_SITE:
        first = node._replace(required=node.required | is_site)
        second = node._replace(usable=node.usable & ~is_site)
    elif kind == BRANCH_ON_LOAD:
        first = node._replace(high=np.where(is_site, np.minimum(node.high, value), node.high))
        second = node._replace(low=np.where(is_site, np.maximum(node.low, value), node.low))
    else:
        require(not problem.split, "it branches on a pair, but the points are split")
        require(is_index(np.array(value), len(problem.loads)), "it names an unknown point")
        first, second = (node._replace(allowed=node.allowed.copy()) for _ in range(2))
        first.allowed[:, int(value)] &= is_site
        second.allowed[:, int(value)] &= ~is_site
    return [propagated(problem, first), propagated(problem, second)]


def counted(problem: Problem, node: Node, kind: int, members: Array, value: float) -> list[Node]:
    """Add rows on the groups whose `members` are listed, as a site and the number of its group.

    A branch has at most `value` sites of the first group, or else more. A clique has at most one.
    """
    require(is_index(members[:, 0], len(node.usable)), "it names an unknown site")
    require(is_index(members[:, 1], MOST_ROWS - len(node.groups)), "it has too many rows")
    site, group = members.T.astype(int)
    groups = np.zeros((group.max(initial=0) + 1, len(node.usable)), dtype=bool)
    groups[group, site] = True
    sides = [[(-np.inf, value // 1)], [(value // 1 + 1, np.inf)]]
    if kind == CLIQUES:
        require(len(problem.conflicts), "it has a clique, but there is no separation")
        for own in groups:
            pairs = problem.conflicts[own][:, own].sum()
            require(pairs == own.sum() * (own.sum() - 1), "a clique has sites that may both fly")
        sides = [[(-np.inf, 1)] * len(groups)]
    groups = np.vstack([node.groups, groups[: len(sides[0])]])
    node = node._replace(groups=groups, prices=np.r_[node.prices, np.zeros(len(sides[0]))])
    return [propagated(problem, node._replace(limits=np.r_[node.limits, each])) for each in sides]


def charges(problem: Problem, node: Node) -> tuple[Array, float]:
    """Price the rows. Return what each site pays if it is chosen, and the constant of the bound."""
    sigma = node.prices[len(problem.loads) :]
    limits = np.where(sigma > 0, node.limits[:, 1], node.limits[:, 0])
    sigma, limits = np.where(np.isfinite(limits), [sigma, limits], 0)
    rounding = problem.error * abs(sigma) @ (abs(limits) + 2 * problem.count)
    return sigma @ node.groups, float(-sigma @ limits - rounding)


def undecided(problem: Problem, node: Node) -> tuple[Array, Array, Array]:
    """Find the points with a choice of sites, and what the others add to each site's M and N0·A."""
    choices, count = node.allowed.sum(axis=0, dtype=np.int32), len(node.allowed)
    decided = np.flatnonzero(choices == 1)
    site, loads = node.allowed[:, decided].argmax(axis=0), problem.loads[decided]
    sums = (np.bincount(site, a, count) for a in (loads, loads * problem.loss[site, decided]))
    return np.flatnonzero(choices > 1), next(sums).astype(float), next(sums).astype(float)


class Pieces:
    """Linear functions below the sites' values f(x) = S(M)·A + C(M) − Σ_j w_j π_j x_j.

    The sum is over the open points. For loads from a to b, let t and u be the tangents of S and C
    at a. For any affine μ and any ν ≥ 0,

        F_m(x) = (1 + ν)·t(m)·A − ν·cap + u(m) − Σ_j w_j π_j x_j + μ(m)·(m − M)

    is at most f(x) at m = M, and is a parabola in m. So f(x) ≥ min(F_a(x), F_b(x)) − its sag: two
    pieces for each interval. A piece is a constant + Σ_j r_j x_j, and is `least` at the r_j < 0.
    """

    def __init__(self, problem: Problem, node: Node, intervals: Array) -> None:
        self.problem, self.node, error = problem, node, problem.error
        self.points, self.base_load, self.base_loss = undecided(problem, node)
        self.weights, self.prices = problem.loads[self.points], node.prices[self.points]
        self.price_size, self.room = float(self.weights @ abs(self.prices)), error * problem.total
        site, a, b, nu, level, mu_a, mu_b = (np.repeat(v, 2) for v in self._cover(intervals))
        load, mu = np.where(np.arange(len(site)) % 2, [b, mu_b], [a, mu_a])
        self.site, self.a, self.b, self.mu, self.level = site, a, b, mu, level
        value, slope = problem.tangent(site, a)
        nu = np.where(problem.cap[site] < np.inf, np.maximum(nu, 0), 0)
        self.scale = (1 + nu) * (value + slope * (load - a))
        paid = np.where(nu > 0, nu * problem.cap[site], 0)
        size = self.price_size + (abs(mu_a) + abs(mu_b)) * problem.total + paid
        self.allowance = 2 * error * size + 1e-300
        self.least = self.scale * self.base_loss[site] + mu * (load - self.base_load[site]) - paid
        value, slope = problem.overhead(site, a)
        self.least += value + slope * (load - a)
        self.least -= (b - a) * np.maximum(mu_b - mu_a, 0) / 4 + self.allowance
        for rows in self.blocks(np.arange(len(site))):
            self.least[rows] += np.minimum(self.reduced_costs(rows), 0).sum(axis=1)
        self.least[~np.isfinite(self.least)] = -np.inf
        self.bound = self.least.copy()
        is_lifted = (level > self.least) & (self.least > -np.inf) & (not problem.split)
        for rows in self.blocks(np.flatnonzero(is_lifted)):
            self.bound[rows] = np.maximum(self.least[rows], self._whole_cells(rows))

    def _cover(self, intervals: Array) -> list[Array]:
        """Complete the intervals, and return their columns: the site, a, b and the others.

        An interval starts where its site's last one ends, and one more has no end. So they cover
        all loads, whatever the file lists.
        """
        node, step, error = self.node, self.problem.step, self.problem.error
        last = np.zeros((len(node.usable), 6))
        last[:, 0], last[:, 1], last[:, 3] = np.arange(len(last)), np.inf, -np.inf
        table = np.vstack([intervals, last])
        site, b, *rest = table[np.lexsort((table[:, 1], table[:, 0]))].T
        a, site = np.where(site == np.r_[-1, site[:-1]], np.roll(b, 1), 0), site.astype(int)
        a = np.maximum(a, np.maximum(node.low, self.base_load)[site]) * (1 - error)
        b = np.minimum(b, node.high[site]) * (1 + error)
        if step:
            a, b = np.ceil(a / step) * step * (1 - error), np.floor(b / step) * step * (1 + error)
        return [column[node.usable[site] & (a <= b)] for column in (site, a, b, *rest)]

    def blocks(self, rows: Array) -> Iterator[Array]:
        size = min(BLOCK // (len(self.points) + 1) + 1, BLOCK_ROWS)
        return (rows[first : first + size] for first in range(0, len(rows), size))

    def _open(self, table: Array, rows: Array) -> Array:
        sites, is_all = self.site[rows], len(self.points) == table.shape[1]
        return np.asarray(table[sites] if is_all else table[sites[:, None], self.points])

    def reduced_costs(self, rows: Array) -> Array:
        """Compute the r_j of these pieces, with inf for a point that is barred or cannot fit."""
        costs = self._open(self.problem.loss, rows)
        costs *= self.scale[rows, None]
        costs -= self.prices
        costs -= self.mu[rows, None]
        costs *= self.weights
        np.copyto(costs, np.inf, where=~self._open(self.node.allowed, rows))
        if not self.problem.split:
            room = self.b[rows] - self.base_load[self.site[rows]] + self.room
            np.copyto(costs, np.inf, where=self.weights > room[:, None])
        return costs

    def _whole_cells(self, rows: Array) -> Array:
        """Bound each piece by its level, or by the least f of the whole cells that it puts lower.

        A cell is the piece's minimiser with some points flipped, at |r_j| each. They are tried in
        rising order of |r_j| / w_j, which bounds the cost of getting a load into the interval.
        """
        problem, site, level = self.problem, self.site[rows], self.level[rows].copy()
        costs, loss = self.reduced_costs(rows), self._open(problem.loss, rows)
        taken, room = (costs < 0) * self.weights, self.room
        rates = np.where(abs(costs) + self.least[rows, None] < level[:, None], abs(costs), np.inf)
        rates /= self.weights
        order = rates.argsort(axis=1)[:, : (rates < np.inf).sum(axis=1).max()]
        each, a, b = np.arange(len(rows)), self.a[rows] - room, self.b[rows] + room
        loss_sum = (self.base_loss[site] + (taken * loss).sum(axis=1)) * (1 - problem.error)
        load, revenue = self.base_load[site] + taken.sum(axis=1), taken @ self.prices
        piece, cells = each, np.column_stack([self.least[rows], load, loss_sum, revenue])
        for point in order.T:
            cost, rate = costs[each, point], np.minimum(rates[each, point], LARGEST_NUMBER)
            distance = np.maximum(np.maximum(a[piece] - cells[:, 1], cells[:, 1] - b[piece]), 0)
            level[np.bincount(piece, minlength=len(rows)) > MOST_CELLS] = -np.inf
            kept = cells[:, 0] + distance * rate[piece] * (1 - problem.error) < level[piece]
            piece, cells = piece[kept], cells[kept]
            weight = np.where(cost < 0, -1, 1) * self.weights[point]
            flip = np.c_[abs(cost), weight, weight * loss[each, point], weight * self.prices[point]]
            new = cells[:, 0] + abs(cost)[piece] < level[piece]
            cells = np.concatenate([cells, cells[new] + flip[piece[new]]])
            piece = np.concatenate([piece, piece[new]])
        _, load, loss_sum, revenue = cells.T
        at = site[piece], np.maximum(load - room, 0)
        power = problem.tangent(*at)[0] * loss_sum.clip(min=0)
        is_out = (load < a[piece]) | (load > b[piece]) | (power > problem.cap[site[piece]])
        values = np.where(np.isnan(power), 0, power) + problem.overhead(*at)[0]
        values -= revenue + self.allowance[rows][piece]
        np.minimum.at(level, piece[~is_out], values[~is_out])
        return level


@np.errstate(all="ignore")
def priced(problem: Problem, node: Node, intervals: Array, ceiling: float) -> tuple[Node, float]:
    """Bound the node by its prices, and cut off the parts that lie at or above `ceiling`.

    Return what is left of the node, and a bound on the parts that were cut off.

    A solution's objective is Σ_j w_j π_j plus the f of its sites, and pricing the rows only lowers
    that. So it is at least the same sum with the least f of the required sites, and of the others
    that are lowest. If fewer sites may be chosen, an empty place counts as a site whose f is 0.
    """
    pieces, error = Pieces(problem, node, intervals), problem.error
    (paid, constant), least = charges(problem, node), np.full(len(node.usable), np.inf)
    pieces.least, pieces.bound = pieces.least + paid[pieces.site], pieces.bound + paid[pieces.site]
    np.minimum.at(least, pieces.site, pieces.bound)
    optional = np.flatnonzero(node.usable & ~node.required)
    places, empty = problem.count - node.required.sum(), np.inf if problem.fewest else 0.0
    filled = min(places, (least[optional] <= empty).sum())
    chosen, spare = np.split(optional[least[optional].argsort()], [filled])
    terms = np.r_[least[node.required], least[chosen]]
    if np.inf in terms:
        return node._replace(bound=np.inf), np.inf
    bound = float(pieces.weights @ pieces.prices + terms.sum()) + constant
    bound -= error * (pieces.price_size + float(abs(terms).sum()))
    if not math.isfinite(bound):
        return node, np.inf
    node = node._replace(bound=max(node.bound, bound))
    if node.bound >= ceiling:
        return node, np.inf

    # A cell raises the bound by as much as it lies above the one whose place it takes.
    slack, required = (ceiling - bound) * (1 + error), node.required.copy()
    required[chosen] = least[spare].min(initial=empty) - least[chosen] >= slack
    least[spare] = least[chosen].max(initial=-np.inf) if filled == places else empty
    near = np.flatnonzero(pieces.bound - least[pieces.site] < slack)
    low, high = np.full(len(least), np.inf), np.full(len(least), -np.inf)
    np.minimum.at(low, pieces.site[near], pieces.a[near])
    np.maximum.at(high, pieces.site[near], pieces.b[near])
    usable, allowed = low <= high, node.allowed
    is_settled = required[optional].all() and not problem.split
    if is_settled and usable.sum() * len(pieces.points) <= MOST_FIXED_PAIRS:
        allowed = allowed.copy()
        allowed[np.ix_(usable, pieces.points)] &= ~(
            pair_excess(pieces, near, least, slack) >= slack
        )
    low, high = np.where(usable, np.maximum(low, node.low), 0), high.clip(0, node.high)
    fixed = node._replace(required=required, usable=usable, allowed=allowed, low=low, high=high)
    return propagated(problem, fixed), ceiling


def pair_excess(pieces: Pieces, near: Array, least: Array, slack: float) -> Array:
    """Compute how far each pair of an open point and a site of the pieces `near` raises the bound.

    The site takes the point, and every other leaves it. So all must be required.
    """
    sites = np.unique(pieces.site[near])
    taking, leaving = np.full((2, len(sites), len(pieces.points)), 2 * slack)
    for rows in pieces.blocks(near):
        costs, base = pieces.reduced_costs(rows), least[pieces.site[rows], None]
        own, first = np.unique(np.searchsorted(sites, pieces.site[rows]), return_index=True)
        for table, change in ((taking, costs), (leaving, -costs)):
            values = np.maximum(pieces.least[rows, None] + change, pieces.bound[rows, None])
            table[own] = np.minimum(table[own], np.minimum.reduceat(values - base, first))
    return np.asarray((taking + (leaving.sum(axis=0) - leaving)) * (1 - pieces.problem.error))


def question_of(instance: Mapping[str, Array], proof: Mapping[str, Array]) -> Question:
    """Pose the question that `proof` asks about `instance`."""
    for name in ("points", "sites"):
        given, wanted = len(proof[name]), len(instance[name])
        require(given == wanted, f"it is for {given} {name}, and the instance has {wanted}")
    return Question(instance, *proof["question"].tolist())


def verified_bound(instance: Mapping[str, Array], proof: Mapping[str, Array]) -> float:
    """Compute the bound on the objective that `proof` establishes for `instance`, at its sites."""
    question = question_of(instance, proof)
    return question.answer(replay(question.problem, proof))


@np.errstate(all="ignore")
def replay(problem: Problem, proof: Mapping[str, Array]) -> float:
    """Follow the steps of a proof, and return the bound on the cost that they establish.

    The steps walk a tree depth first. A node that they never reach keeps its parent's bound.
    """
    steps, prices, intervals = (proof[name] for name in PROOF)
    numbers = [(abs(table) <= LARGEST_NUMBER).all() for table in (steps, prices, intervals)]
    require(numbers, "its proof has a number that is not finite, or too large")
    sites = len(problem.loss)
    require(is_index(steps[:, 0], CLIQUES + 1), "it has a step of an unknown kind")
    require(is_index(np.r_[steps[:, 1], intervals[:, 0]], sites), "it names an unknown site")
    is_counted = steps[:, 3:].sum(axis=0) == [len(prices), len(intervals)]
    require(is_index(steps[:, 3:], np.inf).all() & is_counted, "its steps miscount their data")
    waiting, least = [propagated(problem, problem.root)], np.inf
    for kind, site, value, *counts in steps.tolist():
        require(len(waiting) > 0, "it has steps beyond its last leaf")
        own_prices, prices = np.split(prices, [int(counts[0])])
        own_intervals, intervals = np.split(intervals, [int(counts[1])])
        node = waiting.pop()
        if kind == LEAF:
            least = min(least, node.bound)
        elif node.bound == np.inf:
            waiting += [node] if kind in (PRICE, CLIQUES) else [node, node]
        elif kind == PRICE:
            require(is_index(own_prices[:, 0], len(node.prices)), "it names an unknown point")
            node = node._replace(prices=node.prices.copy())
            node.prices[own_prices[:, 0].astype(int)] = own_prices[:, 1]
            node, cut_off = priced(problem, node, own_intervals, value)
            waiting, least = [*waiting, node], min(least, cut_off)
        elif kind in (BRANCH_ON_GROUP, CLIQUES):
            waiting += counted(problem, node, int(kind), own_prices, value)[::-1]
        else:
            waiting += branched(problem, node, int(kind), int(site), value)[::-1]
    return min([least, *(node.bound for node in waiting)])


def summary(data: Mapping[str, Array]) -> Iterator[str]:
    """Describe the instance in words, for a reader to compare with the one that is claimed."""
    (_, _, users, demand), sites = data["points"].T, data["sites"]

    def span(values: Array) -> str:
        return " to ".join(f"{value:.9g}" for value in np.unique([values.min(), values.max()]))

    yield f"the objective {OBJECTIVES[int(data['objective'])]}"
    yield f"{len(users)} {'split' if data['split'] else 'whole'} points, {users.sum():.9g} users"
    required, usable = (int((sites[:, column] > 0).sum()) for column in (6, 7))
    yield f"up to {data['count']:g} of {len(sites)} sites: {required} required, {usable} usable"
    yield f"{data['existing']:g} of them are existing stations"
    channel = f"the channel {', '.join(f'{number:g}' for number in data['channel'])}"
    yield f"path losses from {'a table' if len(data['losses']) else channel}"
    yield f"load cost {LOAD_COSTS[int(data['load_cost'])]} {data['breakpoints'].tolist() or ''}"
    columns = zip(("altitude", "bandwidth", "max_users", "max_power"), sites.T[2:6], strict=True)
    yield ", ".join(f"{name} {span(values)}" for name, values in [("demand", demand), *columns])
    rules = ("rate", "noise", "serve", "max_range", "max_loss", "separation", "carrier")
    yield ", ".join(f"{name} {data[name]:.9g}" for name in rules)
    names = ("opening cost", "congestion per M", "per M²", "per line", "penalty")
    if data["costs"].any() or data["penalties"].any():
        costs = zip(names, (*data["costs"].T, data["penalties"]), strict=True)
        yield ", ".join(f"{name} {span(values)}" for name, values in costs)
        yield f"lines of congestion through {data['congestion'].tolist() or 'no points'}"
    if len(table := data["utility"]):
        yield f"a table of utilities of {span(table[:, 1])}, at losses of {span(table[:, 0])}"


def verdict(data: Mapping[str, Array], bound: float) -> str:
    objective = OBJECTIVES[int(data["objective"])]
    if bound == (-np.inf if objective in MAXIMISED else np.inf):
        return "verified: there is no solution"
    is_plain = LOAD_COSTS[int(data["load_cost"])] == "constant" and data["noise"] == 1
    power = "" if is_plain else " W"
    unit = {"cost": power, "max-power": power, "max-range": " m", "rate": " bit/s"}
    side = "upper" if objective in MAXIMISED else "lower"
    return f"verified {side} bound: {bound!r}{unit.get(objective, '')}"


def findings(data: Mapping[str, Array]) -> Iterator[str]:
    """Verify a file for its own copy of the instance, and say what it proves."""
    bound = verified_bound(data, data)
    yield from summary(data)
    if data["positions_were_free"]:
        yield "the positions were free: the bound covers only the cells at these sites"
    if len(data["free_steps"]):
        yield "for the bound on all positions, run verify_free.py"
    yield verdict(data, bound)


def main(arguments: list[str], findings: Callable[..., Iterator[str]] = findings) -> int:
    if len(arguments) != 1:
        print(f"usage: python {Path(sys.argv[0]).name} CERTIFICATE.npz", file=sys.stderr)
        return 2
    try:
        lines = list(findings(read(arguments[0])))
    except (Refused, MemoryError) as error:
        print(f"{arguments[0]} is no valid certificate: {error}", file=sys.stderr)
        return 1
    print(*lines, sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
