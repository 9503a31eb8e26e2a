"""Seeded generators of instances. The same arguments give the same instance on any machine."""

import math
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from otmodel.library import layouts
from otmodel.library.modifiers import MODIFIERS, FamilyDraw, load_limits
from otmodel.library.names import Recipe, parse
from otmodel.library.stream import Stream
from otmodel.problem.arrays import Floats
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.fleet import MOST_UAVS, Fleet
from otmodel.problem.instance import HIGHEST_LOAD, Instance
from otmodel.problem.pairs import require_few_pairs
from otmodel.problem.radio import Radio
from otmodel.problem.users import Users

# Not the package's defaults, which may change: a published instance may not. Only the rate is
# left at its default, which the checksums hold, so that it is no floor to the objective "rate".
RADIO = Radio("paper", "shannon", noise=1e-11)
SITE_ALTITUDE = 200.0
WEIGHT_SIGMA = 0.7
LOWEST_LOAD = 0.001


@dataclass(frozen=True)
class Family:
    """A generator of instances. With `unequal`, its UAVs differ in bandwidth and have limits."""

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
        """Make an instance of `points` points and `uavs` UAVs, with a mean `load` in bit/s/Hz.

        Weights are 1, or log-normal if `weighted`. The UAVs are at the family's sites, unless
        they are `free`. The seed and the number of UAVs fix the density that points sample.
        """
        flags = dict.fromkeys(["split"] * split + ["free"] * free)
        return self.make(Recipe(self.name, points, uavs, load, seed, weighted, flags))

    def make(self, recipe: Recipe) -> Instance:
        """Make the instance with UAVs at the family's sites, and apply each modifier to it."""
        points, uavs = recipe.points, recipe.uavs
        _require_valid(points, uavs, recipe.load, recipe.seed)
        require_few_pairs(points, recipe.places, "ask for fewer")
        stream = Stream(f"{self.name}/{uavs}/{recipe.seed}")
        weights = _lognormal_weights(stream, points) if recipe.weighted else np.ones(points)
        xy, sites = self.layout(stream, weights, uavs)
        fair_loads = math.fsum(weights) * self._shares(stream, uavs)
        fleet = Fleet.fixed(
            sites,
            altitude=SITE_ALTITUDE,
            bandwidth=np.ceil(RADIO.rate * fair_loads / recipe.load),
            max_users=load_limits(fair_loads, weights) if self.unequal else None,
        )
        assert fleet.sites is not None
        instance, draw = (
            Instance(Users(xy, weights, in_metres=True), fleet, RADIO),
            FamilyDraw(stream, fleet.sites),
        )
        for word, number in recipe.modifiers.items():
            instance = MODIFIERS[word].apply(instance, number or 0.0, draw)
        return replace(instance, name=str(recipe))

    def _shares(self, stream: Stream, uavs: int) -> Floats:
        """Draw each UAV's share of the bandwidth."""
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
    """Generate the instance that a name such as `city-n2000-k10-e2-s1-w-serve0.9` describes."""
    recipe = parse(name)
    return family_named(recipe.family).make(recipe)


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
