"""Seeded generators of instances. The same arguments give the same instance on any machine."""

import math
import re
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from otmodel.library import layouts
from otmodel.library.stream import Stream
from otmodel.problem.arrays import Floats
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.fleet import MOST_UAVS, Fleet
from otmodel.problem.instance import HIGHEST_LOAD, Instance
from otmodel.problem.radio import Radio
from otmodel.problem.users import Users

# Not the package's defaults, which may change: a published instance may not.
RADIO = Radio("paper", "shannon", rate=1e6, noise=1e-11)
SITE_ALTITUDE = 200.0
ALTITUDE_RANGE = (100.0, 2000.0)
WEIGHT_SIGMA = 0.7
LIMIT_SLACK = 1.05
LOWEST_LOAD = 0.001

_NAME = re.compile(r"([a-z]+)-n(\d+)-k(\d+)-e(\d+(?:\.\d+)?)-s(\d+)(-w)?(-split)?(-free)?")


@dataclass(frozen=True)
class Family:
    """Call it to make an instance. With `unequal`, UAVs differ in bandwidth and have limits."""

    name: str
    layout: layouts.LayoutRule
    unequal: bool = False

    def __call__(
        self,
        points: int,
        uavs: int,
        load: float,
        *,
        weighted: bool = False,
        seed: int = 1,
        split: bool = False,
        free: bool = False,
    ) -> Instance:
        """`points` points and `uavs` UAVs, with a mean `load` in bit/s/Hz.

        Weights are 1, or log-normal if `weighted`. The UAVs are at the family's sites, unless
        they are `free`. The seed and the number of UAVs fix the density that points sample.
        """
        _require_valid(points, uavs, load, seed)
        stream = Stream(f"{self.name}/{uavs}/{seed}")
        weights = _lognormal_weights(stream, points) if weighted else np.ones(points)
        xy, sites = self.layout(stream, weights, uavs)
        fair_loads = math.fsum(weights) * self._shares(stream, uavs)
        bandwidth = np.ceil(RADIO.rate * fair_loads / load)
        limits = _tight_limits(fair_loads, weights) if self.unequal else None
        if free:
            fleet = Fleet.free(uavs, altitude=ALTITUDE_RANGE, bandwidth=bandwidth, max_users=limits)
        else:
            fleet = Fleet.fixed(
                sites, altitude=SITE_ALTITUDE, bandwidth=bandwidth, max_users=limits
            )
        flags = "-w" * weighted + "-split" * split + "-free" * free
        name = f"{self.name}-n{points}-k{uavs}-e{np.format_float_positional(load, trim='-')}"
        return Instance(Users(xy, weights), fleet, RADIO, split, f"{name}-s{seed}{flags}")

    def _shares(self, stream: Stream, uavs: int) -> Floats:
        """Each UAV's share of the bandwidth."""
        sizes = np.ones(uavs)
        if self.unequal:
            sizes += np.argsort(stream.uniform("sizes", uavs), kind="stable") % 3
        return sizes / math.fsum(sizes)


city = Family("city", layouts.city)
lattice = Family("lattice", layouts.lattice)
corridor = Family("corridor", layouts.corridor)
stadium = Family("stadium", layouts.stadium)
unequal = Family("unequal", layouts.city, unequal=True)
uniform = Family("uniform", layouts.uniform)

FAMILIES = {family.name: family for family in (city, lattice, corridor, stadium, unequal, uniform)}


def family_named(name: str) -> Family:
    if name not in FAMILIES:
        raise unknown_name("family", name, FAMILIES)
    return FAMILIES[name]


def from_name(name: str) -> Instance:
    """The instance that a name such as `city-n2000-k10-e2-s1-w` describes."""
    match = _NAME.fullmatch(name)
    if match is None:
        raise InputError(f"'{name}' is not of the form FAMILY-nN-kK-eLOAD-sSEED[-w][-split][-free]")
    family, points, uavs, load, seed, *suffixes = match.groups()
    flags = dict(zip(("weighted", "split", "free"), map(bool, suffixes), strict=True))
    return family_named(family)(int(points), int(uavs), float(load), seed=int(seed), **flags)


def _require_valid(points: int, uavs: int, load: float, seed: int) -> None:
    for what, value, low, high in (
        ("the number of points", points, 1, MOST_POINTS),
        ("the number of UAVs", uavs, 1, MOST_UAVS),
        ("the seed", seed, 0, 2**63 - 1),
    ):
        if not isinstance(value, Integral) or not low <= value <= high:
            raise InputError(f"{what} must be a whole number in {low}..{high:,}; got {value}")
    if not LOWEST_LOAD <= load <= HIGHEST_LOAD:
        raise InputError(
            f"the load must be in {LOWEST_LOAD:g}..{HIGHEST_LOAD:g} bit/s/Hz; got {load:g}"
        )


def _lognormal_weights(stream: Stream, count: int) -> Floats:
    exact = np.exp(WEIGHT_SIGMA * stream.normal_pairs("weights", count)[:, 0])
    return np.asarray(np.rint(1e4 * exact) / 1e4)


def _tight_limits(fair_loads: Floats, weights: Floats) -> Floats:
    """Just above the fair loads, with room enough that whole points always fit."""
    room = weights.max() if np.ptp(weights) > 0 else 0.0
    return np.asarray(np.ceil(np.maximum(LIMIT_SLACK * fair_loads, fair_loads + room)))
