"""The UAVs: how many there are, where they may hover, and what each can carry."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.airspace import MAP_TOLERANCE, Airspace
from otmodel.problem.arguments import require_flag
from otmodel.problem.arrays import (
    LARGEST_COORDINATE,
    Bools,
    Floats,
    Ints,
    coordinates,
    frozen_floats,
    length,
    require_all,
)
from otmodel.problem.doubts import Doubts, doubt, taking
from otmodel.problem.equipment import (
    DEFAULT_BANDWIDTH,
    PER_UAV,
    Congestion,
    best_of,
    checked_equipment,
)
from otmodel.problem.errors import InputError
from otmodel.problem.formation import Formation
from otmodel.problem.load_cost import Breakpoints
from otmodel.problem.positions import at_sites, named_sites, uav_positions
from otmodel.problem.symmetry import uav_kinds

DEFAULT_ALTITUDE = 200.0
DEFAULT_ALTITUDE_RANGE = (100.0, 2000.0)
MOST_UAVS = 1000

# A load or a power may pass its limit by this share, in the search, the bounds and `check` alike.
LIMIT_TOLERANCE = 1e-9

NO_HEIGHT = f"the existing stations have no height, and would be {DEFAULT_ALTITUDE:g} m high"

Altitude = float | tuple[float, float]


@dataclass(frozen=True, eq=False)
class Fleet:
    """K UAVs. Make one with `fixed`, `free` or `among`.

    `sites` holds the given positions or the candidates, as rows (x, y, h) in metres.
    `altitude` is the range in which a solver chooses h, and None where the sites settle it.
    `bandwidth` (Hz), `max_users` and `max_power` (W) have one entry per UAV; inf is no limit.
    So has `opening_cost`. A UAV's row (a, b, c) of `congestion` stands for a·M + b·M², plus c times
    the lines through the `congestion_points`.

    If candidates differ, `site_equipment` has those fields for each site. The fleet's own are then
    the best on offer, which only relaxes the problem, and `equipped` gives those of chosen sites.

    Stations that are held at the rows of `existing` count as UAVs, and come first, in `sites` too.
    The `airspace` binds the others. `names` are those of the sites, or with none of the stations.

    New UAVs that fly are `min_separation` apart, and reach one of the `gateways` by hops of at most
    `backhaul_range`. Without those they reach an existing station, or else each other.

    With `as_given`, doubtful positions are taken as they stand, and `doubts` has those found so
    far. Positions that are `in_metres` for certain are not doubted.
    """

    kind: Literal["fixed", "free", "among"]
    count: int
    sites: Floats | None
    altitude: tuple[float, float] | None
    bandwidth: Floats
    max_users: Floats
    max_power: Floats
    opening_cost: Floats
    congestion: Floats
    congestion_points: Breakpoints = ()
    site_equipment: dict[str, Floats] | None = field(default=None, repr=False)
    common_altitude: bool = False
    existing: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    airspace: Airspace = field(default_factory=Airspace)
    names: tuple[str, ...] = ()
    as_given: bool = False
    in_metres: bool = False
    has_default_altitude: bool = False
    doubts: Doubts = field(default=(), repr=False)
    min_separation: float | None = None
    backhaul_range: float | None = None
    gateways: Floats | None = None

    def __post_init__(self) -> None:
        require_flag("common_altitude", self.common_altitude)
        backhaul = length("backhaul_range", self.backhaul_range, may_be_endless=True)
        separation = length("min_separation", self.min_separation) or None
        vars(self).update(min_separation=separation, backhaul_range=backhaul)
        if self.gateways is not None:
            if backhaul is None:
                raise InputError("gateways need the range of a hop to them: --backhaul-range")
            vars(self)["gateways"] = gateways = coordinates(self.gateways, "gateway", (3,))
            require_all(gateways[:, 2] >= 0, "gateway", "its altitude is negative")
        if self.kind == "among" and self.sites is not None:
            vars(self)["sites"] = at_sites(self.sites, np.arange(len(self.sites)))

    @staticmethod
    def fixed(
        positions: ArrayLike,
        *,
        altitude: Altitude | None = None,
        bandwidth: ArrayLike = DEFAULT_BANDWIDTH,
        max_users: ArrayLike | None = None,
        common_altitude: bool = False,
        max_power: ArrayLike | None = None,
        opening_cost: ArrayLike | None = None,
        congestion: Congestion | None = None,
        existing: "Fleet | Sequence[Fleet] | None" = None,
        no_fly: Any = None,
        fly_within: Any = None,
        clearance: float | None = None,
        min_separation: float | None = None,
        backhaul_range: float | None = None,
        gateways: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        as_given: bool = False,
    ) -> "Fleet":
        """Make a fleet with a UAV at each row (x, y) or (x, y, h).

        A number as `altitude` sets every h. A range leaves h to the solver: one for each UAV,
        or one for all with `common_altitude`. `no_fly` and `fly_within` are polygons in metres.
        The UAVs work beside any `existing` stations.
        """
        sites, free_range = _sites(positions, altitude, "site")
        if existing is not None and free_range is not None:
            raise InputError("sites beside existing stations need one altitude each, not a range")
        count = _count(len(sites))
        with taking(as_given) as ledger:
            if common_altitude and free_range is None and np.ptp(sites[:, 2]) > 0:
                doubt(
                    "the sites keep their own altitudes, though a common one is asked for",
                    "give its range, as --altitude MIN:MAX",
                )
                common_altitude = False
        fleet = Fleet(
            "fixed",
            count,
            sites,
            free_range,
            common_altitude=common_altitude,
            airspace=Airspace.of(no_fly, fly_within, clearance),
            min_separation=min_separation,
            backhaul_range=backhaul_range,
            gateways=gateways,  # type: ignore[arg-type]
            names=_names(names, count),
            has_default_altitude=altitude is None and np.shape(positions)[1] == 2,
            doubts=ledger.doubts,
            **checked_equipment(
                count, "UAV", bandwidth, max_users, max_power, opening_cost, congestion
            ),
        )
        fleet = fleet._under_ceiling(altitude, as_given)._beside(existing)
        if fault := fleet.airspace_fault:
            raise InputError(fault)
        if fault := fleet.formation_fault:
            raise InputError(f"{fault}: to choose among the sites, give them as candidates")
        return fleet

    @staticmethod
    def free(
        count: int,
        *,
        altitude: Altitude | None = None,
        bandwidth: ArrayLike = DEFAULT_BANDWIDTH,
        max_users: ArrayLike | None = None,
        common_altitude: bool = False,
        max_power: ArrayLike | None = None,
        opening_cost: ArrayLike | None = None,
        congestion: Congestion | None = None,
        existing: "Fleet | Sequence[Fleet] | None" = None,
        no_fly: Any = None,
        fly_within: Any = None,
        clearance: float | None = None,
        min_separation: float | None = None,
        backhaul_range: float | None = None,
        gateways: ArrayLike | None = None,
        as_given: bool = False,
    ) -> "Fleet":
        """Make a fleet of `count` UAVs that may hover anywhere, at an altitude or within a range.

        The default range is 100 to 2,000 m. They work beside the `existing` stations, which are a
        fixed fleet or a list of them.
        """
        count = _count(count)
        fleet = Fleet(
            "free",
            count,
            None,
            _altitude_range(DEFAULT_ALTITUDE_RANGE if altitude is None else altitude),
            common_altitude=common_altitude,
            airspace=Airspace.of(no_fly, fly_within, clearance),
            min_separation=min_separation,
            backhaul_range=backhaul_range,
            gateways=gateways,  # type: ignore[arg-type]
            **checked_equipment(
                count, "UAV", bandwidth, max_users, max_power, opening_cost, congestion
            ),
        )
        return fleet._under_ceiling(altitude, as_given)._beside(existing)

    @staticmethod
    def among(
        candidates: ArrayLike,
        count: int | None = None,
        *,
        altitude: Altitude | None = None,
        bandwidth: ArrayLike = DEFAULT_BANDWIDTH,
        max_users: ArrayLike | None = None,
        max_power: ArrayLike | None = None,
        opening_cost: ArrayLike | None = None,
        congestion: Congestion | None = None,
        existing: "Fleet | Sequence[Fleet] | None" = None,
        no_fly: Any = None,
        fly_within: Any = None,
        clearance: float | None = None,
        min_separation: float | None = None,
        backhaul_range: float | None = None,
        gateways: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        as_given: bool = False,
    ) -> "Fleet":
        """Make a fleet of at most `count` UAVs, each at its own candidate in the airspace.

        With no `count`, all may fly. Limits and costs take one value, or one for each candidate.
        """
        sites, free_range = _sites(candidates, altitude, "candidate")
        if free_range is not None:
            raise InputError("candidates need one altitude each, not a range")
        size, airspace = len(sites), Airspace.of(no_fly, fly_within, clearance)
        count = size if count is None or count == size else _count(count)
        given = (_shared(v, count, size) for v in (bandwidth, max_users, max_power, opening_cost))
        equipment = checked_equipment(size, "candidate", *given, congestion)  # type: ignore[call-arg]
        count = min(count, int(airspace.allows(sites[:, :2]).sum()))
        if count == 0:
            raise InputError(f"no candidate is left: the first is {airspace.fault(sites[0, :2])}")
        own = {name: equipment[name] for name in PER_UAV}
        are_equal = all((values == values[0]).all() for values in own.values())
        fleet = Fleet(
            "among",
            count,
            sites,
            None,
            airspace=airspace,
            min_separation=min_separation,
            backhaul_range=backhaul_range,
            gateways=gateways,  # type: ignore[arg-type]
            names=_names(names, size),
            site_equipment=None if are_equal else own,
            **equipment | best_of(own, count),
        )
        return fleet._under_ceiling(altitude, as_given)._beside(existing)

    @property
    def can_move(self) -> bool:
        """Whether the new UAVs' altitudes are free, and perhaps their places on the ground too."""
        return self.altitude is not None

    @property
    def is_placed(self) -> bool:
        """Whether every position is given, so that only the cells are left to choose."""
        return self.kind == "fixed" and not self.can_move

    @property
    def has_choice(self) -> bool:
        """Whether a proof has to choose among sites, since it cannot let all of them fly."""
        return self.kind == "among" or bool(
            self.opening_cost[self.new].any() or self.formation_fault
        )

    @property
    def chooses_formation(self) -> bool:
        """Whether the rules between UAVs bear on a choice among sites."""
        return bool(self.formation) and self.has_choice and not self.can_move

    @property
    def has_opening_costs(self) -> bool:
        """Whether any station or candidate has an opening cost."""
        return bool(self.of_sites("opening_cost").any())

    @property
    def clearance(self) -> float | None:
        """The metres that a new UAV stays from the border of an area."""
        return self.airspace.margin or None

    @cached_property
    def formation(self) -> Formation:
        """The rules between the UAVs. It is false if there are none."""
        gateways = self.existing if self.gateways is None else self.gateways
        backhaul = np.inf if self.backhaul_range is None else self.backhaul_range
        return Formation(self.min_separation or 0.0, backhaul, gateways, len(self.existing))

    @property
    def airspace_fault(self) -> str | None:
        """Why the airspace forbids one of a fixed fleet's sites, if it does."""
        if self.kind == "fixed" and self.sites is not None:
            for site in np.flatnonzero(~self.is_usable)[:1]:
                return (
                    f"site {self.label(int(site))} is {self.airspace.fault(self.sites[site, :2])}"
                )
        return None

    @cached_property
    def formation_fault(self) -> str | None:
        """How the given positions break a rule between UAVs if all of them fly, if they do."""
        if self.sites is None or not (self.is_placed and self.formation):
            return None
        everyone = np.ones(len(self.sites), np.bool_)
        faults = self.formation.faults(self.sites, everyone, lambda k: f"site {self.label(k)}")
        return next(faults, None)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether all new UAVs have the same equipment and costs."""
        kinds = uav_kinds(*(getattr(self, name)[self.new] for name in PER_UAV))
        return self.site_equipment is None and not kinds.any()

    @property
    def new(self) -> slice:
        """The UAVs, and the sites, that are not existing stations."""
        return slice(len(self.existing), None)

    @property
    def fewest(self) -> int:
        """The fewest positions that a solution may list. UAVs that do not fly need none."""
        return self.count if self.kind == "fixed" else len(self.existing)

    @property
    def capacity(self) -> Floats:
        """The largest load that counts as within each UAV's limit."""
        return self.max_users * (1 + LIMIT_TOLERANCE)

    @property
    def power_cap(self) -> Floats:
        """The largest power that counts as within each UAV's cap."""
        return self.max_power * (1 + LIMIT_TOLERANCE)

    @cached_property
    def is_usable(self) -> Bools:
        """A mask of the `sites` at which the airspace lets a UAV be."""
        assert self.sites is not None
        return self.airspace.allows(self.sites[:, :2]) | (
            np.arange(len(self.sites)) < len(self.existing)
        )

    def of_sites(self, name: str) -> Floats:
        """Return a field of the equipment: for each site if candidates differ, else each UAV."""
        return (self.site_equipment or vars(self))[name]

    def called(self, station: int) -> str:
        """Name a station of a plan in a message. An existing one is no UAV."""
        return f"{'station' if station < len(self.existing) else 'UAV'} {station}"

    def has_limit(self, name: Literal["max_users", "max_power"]) -> bool:
        """Tell whether any UAV or candidate has a limit of this kind."""
        return bool(np.isfinite(self.of_sites(name)).any())

    def label(self, site: int) -> str:
        """Describe a site by its index, and by its name if it has one."""
        name = self.names[site] if 0 <= site < len(self.names) else ""
        return f"{site} ({name})" if name else str(site)

    def site_indices(self, positions: Floats) -> Ints:
        """Find each UAV's site. Among candidates it is the one named, or the nearest vacant one."""
        sites = np.arange(len(positions))
        if self.kind != "among" or self.sites is None:
            return sites
        if (named := self.sites_named_by(positions)) is not None:
            return named
        if np.array_equal(positions, self.sites):
            return sites
        is_taken = np.arange(len(self.sites)) < len(self.existing)
        for uav in range(len(self.existing), len(positions)):
            offsets = np.abs(self.sites - positions[uav]).sum(axis=1)
            sites[uav] = np.where(is_taken, np.inf, offsets).argmin()
            is_taken[sites[uav]] = True
        return sites

    def equipping_sites(self, positions: Floats) -> Ints | None:
        """Find each UAV's site if its equipment depends on that, since matching is slow."""
        return None if self.site_equipment is None else self.site_indices(positions)

    def sites_named_by(self, positions: Floats) -> Ints | None:
        """Return the sites that the positions name, if these are distinct and at those places."""
        named, first = named_sites(positions), len(self.existing)
        if named is None or self.sites is None or named.max() >= len(self.sites):
            return None
        is_there = np.abs(self.sites[named] - positions).max() <= MAP_TOLERANCE
        is_distinct = len(np.unique(named)) == len(named)
        return named if is_there and is_distinct and (named[:first] < first).all() else None

    def at(self, positions: ArrayLike) -> "Fleet":
        """Hold the fleet's UAVs at `positions`, which has a row (x, y, h) for each."""
        sites = uav_positions(positions)
        if not self.fewest <= len(sites) <= self.count:
            raise InputError(f"{self.count} UAVs need as many positions; got {len(sites)}")
        known, indices = dict(enumerate(self.names)), self.site_indices(sites)
        names = _names([known.get(site, "") for site in indices], len(sites))
        held: dict[str, Any] = {"kind": "fixed", "altitude": None, "common_altitude": False}
        held |= {"sites": np.asarray(sites), "site_equipment": None, "in_metres": True}
        return replace(self.equipped(indices), names=names, **held)

    def equipped(self, sites: Ints) -> "Fleet":
        """Give the fleet one UAV for each of these `site_indices`, with what that site has."""
        if self.site_equipment is None:
            return self if len(sites) == self.count else self.resized(len(sites) - self.new.start)
        own: dict[str, Any] = {name: values[sites] for name, values in self.site_equipment.items()}
        return replace(self, count=len(sites), **own)

    def resized(self, count: int) -> "Fleet":
        """Resize the fleet to `count` new UAVs. Any that are added are like the last one."""
        uavs = np.arange(len(self.existing) + count).clip(max=self.count - 1)
        equipment: dict[str, Any] = {name: getattr(self, name)[uavs] for name in PER_UAV}
        if (own := self.site_equipment) is not None:
            best = best_of({name: own[name][self.new] for name in PER_UAV}, count)
            stations = slice(self.new.start)
            equipment = {name: np.concatenate([own[name][stations], best[name]]) for name in own}
        return replace(self, count=len(equipment["bandwidth"]), **equipment)

    def _under_ceiling(self, altitude: Altitude | None, as_given: bool) -> "Fleet":
        """Take over the airspace's doubts. Its heights are not read, so they need an `altitude`."""
        notes = self.airspace.notes
        with taking(as_given, self.doubts + notes.doubts) as ledger:
            if notes.heights is not None and altitude is None:
                doubt(
                    f"{notes.heights} may be a ceiling of the area to fly within, and is not read",
                    "give the altitudes that are allowed, as --altitude",
                )
        return replace(self, as_given=bool(as_given), doubts=ledger.doubts)

    def _beside(self, stations: "Fleet | Sequence[Fleet] | None") -> "Fleet":
        if stations is None:
            return self
        if isinstance(stations, list | tuple):
            return reduce(Fleet._beside, reversed(stations), self)
        if not isinstance(stations, Fleet):
            raise InputError(
                f"the existing stations must be of type Fleet, not {type(stations).__name__}"
            )
        if stations.sites is None or not stations.is_placed:
            raise InputError("the existing stations must be a fixed fleet, with one altitude each")
        as_given = self.as_given or stations.as_given
        with taking(as_given, stations.doubts + self.doubts) as ledger:
            if stations.has_default_altitude:
                doubt(NO_HEIGHT, "give their fleet an altitude")
        joined: dict[str, Any] = {
            name: frozen_floats(np.concatenate([getattr(f, name) for f in (stations, self)]), name)
            for name in (*PER_UAV, *([] if self.sites is None else ["sites"]))
        }
        if (own := self.site_equipment) is not None:
            joined["site_equipment"] = {
                name: np.concatenate([getattr(stations, name), own[name]]) for name in own
            }
        tables = {fleet.congestion_points for fleet in (stations, self)} - {()}
        if len(tables) > 1:
            raise InputError("the UAVs and the existing stations must share their breakpoints")
        count = stations.count + self.count
        names = [*(stations.names or [""] * stations.count)]
        names += self.names or [""] * len(self.existing if self.sites is None else self.sites)
        return replace(
            self,
            count=count if self.kind == "among" else _count(count),
            congestion_points=next(iter(tables), ()),
            existing=frozen_floats(np.vstack([stations.sites, self.existing]), "existing"),
            names=_names(names, len(names)),
            as_given=as_given,
            doubts=ledger.doubts,
            **joined,
        )


def _names(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    """Check that there is a name for each site, and return them, or () if all are empty."""
    if names is None:
        return ()
    if isinstance(names, str) or np.shape(names) != (count,):
        raise InputError(f"{count} sites need as many names")
    return tuple(map(str, names)) if any(map(str, names)) else ()


def _count(count: int) -> int:
    if not isinstance(count, Integral) or not 1 <= count <= MOST_UAVS:
        raise InputError(f"the number of UAVs must be a whole number in 1..{MOST_UAVS}: {count}")
    return int(count)


def _altitude_range(altitude: Altitude) -> tuple[float, float]:
    ends = frozen_floats(altitude, "the altitude").ravel()
    if len(ends) not in (1, 2) or not 0 <= ends[0] <= ends[-1] <= LARGEST_COORDINATE:
        raise InputError(
            f"the altitude must be H or MIN:MAX in metres, with 0 <= MIN <= MAX; got {altitude}"
        )
    return float(ends[0]), float(ends[-1])


def _sites(
    positions: ArrayLike, altitude: Altitude | None, what: str
) -> tuple[Floats, tuple[float, float] | None]:
    """Return the rows (x, y, h), and the range in which h is still free, if it is."""
    table = coordinates(positions, what, (2, 3))
    heights = table[:, 2] if table.shape[1] == 3 else np.full(len(table), DEFAULT_ALTITUDE)
    require_all(heights >= 0, what, "its altitude is negative")
    free_range = None
    if altitude is not None:
        low, high = _altitude_range(altitude)
        heights = heights.clip(low, high)
        free_range = (low, high) if low < high else None
    return frozen_floats(np.column_stack([table[:, :2], heights]), what), free_range


def _shared(values: Any, count: int, candidates: int) -> Any:
    """Take equal values for each of `count` UAVs as one value for all the candidates."""
    if values is None or count == candidates:
        return values
    given = frozen_floats(values, "the equipment")
    return given[0] if given.shape == (count,) and (given == given[0]).all() else given
