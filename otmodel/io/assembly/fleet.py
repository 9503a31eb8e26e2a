"""The fleet that a spec describes."""

from contextlib import nullcontext
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from otmodel.io.areas import read_airspace
from otmodel.io.files import blaming, note, warn
from otmodel.io.geo.plausibility import doubt_remote_sites
from otmodel.io.geo.points import onto_plane
from otmodel.io.spec import DISTANCES, FleetSpec, ReadingSpec, SitesSpec, files_in
from otmodel.io.typed_costs import congestion_of
from otmodel.problem.airspace import MAP_TOLERANCE
from otmodel.problem.arrays import Floats
from otmodel.problem.doubts import doubt
from otmodel.problem.equipment import DEFAULT_BANDWIDTH, EQUIPMENT
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import DEFAULT_ALTITUDE, NO_HEIGHT, Fleet
from otmodel.problem.formation import distances
from otmodel.problem.users import Users

if TYPE_CHECKING:
    from otmodel.io.site_file import SiteFile

# What a station has if nothing is said, for each keyword that takes a number for each.
_DEFAULTS = dict.fromkeys(EQUIPMENT, np.inf) | {"bandwidth": DEFAULT_BANDWIDTH, "opening_cost": 0.0}
_HOW_MANY = "say how many UAVs there are with --uavs K, or where with --sites FILE"
_AT_MOST = "say how many UAVs there are at most with --uavs K, or where they may be: --candidates"

# Rows (x, y, h), and keywords of `Fleet.fixed`.
_Sites = tuple[Floats, dict[str, Any]]


def fleet_of(
    spec: FleetSpec, users: Users, reading: ReadingSpec, all_may_fly: bool = False
) -> Fleet:
    """Build the fleet that `spec` describes, and read its files of sites by `reading`.

    With `all_may_fly`, as with opening costs, the count defaults to all the candidates.
    """
    fleet = _fleet(spec, users, reading, all_may_fly)
    if spec.window is None or fleet.airspace.is_open:
        return fleet
    from otmodel.io.geo.clipping import within_window  # it loads shapely

    return within_window(fleet, onto_plane(np.array(spec.window), users, "corner"), users)


def _fleet(spec: FleetSpec, users: Users, reading: ReadingSpec, all_may_fly: bool) -> Fleet:
    if spec.sites is not None and spec.candidates is not None:
        raise InputError("give --sites or --candidates, not both")
    if spec.sites is not None and not isinstance(spec.existing, SitesSpec | None):
        raise InputError("--existing goes with --uavs or --candidates: or add them to --sites")
    given = spec.candidates if spec.sites is None else spec.sites
    if given is None and spec.count is None:
        raise InputError(_AT_MOST if all_may_fly else _HOW_MANY)
    files, stated = _opened(spec, reading), _equipment(spec)
    stations = [_stations(part, users, files) for part in spec.stations]
    _doubt_doubled(stations, files)
    settings = stated | spec.model_dump(
        include={"altitude", "common_altitude", "names", *DISTANCES}, exclude_none=True
    )
    if isinstance(spec.gateways, str):
        settings["gateways"] = files[spec.gateways].gateways(users)
    elif spec.gateways is not None:
        if any(len(row) == 2 for row in spec.gateways):
            raise InputError("fleet.gateways: each needs a height, as a third number")
        settings["gateways"] = _positions(spec.gateways, users)
    if given is None:
        if "names" in settings:
            raise InputError("'names' applies only to sites and candidates")
        settings |= _with_stations(stations, stated, {spec.count or 0})
        ends = settings.get("gateways")
        if ends is None and stations and spec.backhaul_range is not None:
            ends = np.vstack([positions for positions, _ in stations])
        areas = read_airspace(
            spec.no_fly,
            spec.fly_within,
            users,
            are_mapped=True,
            clearance=spec.clearance,
            gateways=ends,
        )
        return Fleet.free(spec.count or 0, **settings, **areas)

    if spec.candidates is not None and settings.pop("common_altitude", False):
        raise InputError("candidates have their own altitudes, so there is no common one to find")
    if isinstance(given, str):
        planned, file = files[given].parts()
        positions, settings = file.read(users, settings)
        if planned is not None and stations:
            note(f"{given}: the existing stations that are given take the place of its own")
        elif planned is not None:
            stations = [planned.read(users, {}, are_existing=True)]
    else:
        positions = _positions(given, users)
    if (
        spec.sites is None
        and spec.count is None
        and not (all_may_fly or "opening_cost" in settings)
    ):
        raise InputError(f"{_HOW_MANY}, or let --opening-cost or --objective uavs decide")
    settings |= _with_stations(stations, stated, {spec.count or len(positions), len(positions)})
    settings |= read_airspace(
        spec.no_fly,
        spec.fly_within,
        users,
        positions[:, :2],
        are_mapped=True,
        clearance=spec.clearance,
    )
    with blaming(given) if isinstance(given, str) else nullcontext():
        if spec.sites is None:
            return Fleet.among(positions, spec.count, **settings)
        fleet = _fixed(positions, settings)
    if spec.count not in (None, len(positions)):
        raise InputError(
            f"there are {len(positions)} sites, and --uavs is {spec.count}: "
            "to choose among the sites, give them as --candidates"
        )
    return fleet


def _fixed(positions: Floats, settings: dict[str, Any]) -> Fleet:
    """Put a UAV at each position. A plan may have nothing but its existing stations."""
    if len(positions) or "existing" not in settings:
        return Fleet.fixed(positions, **settings)
    (stations,) = settings["existing"]
    return replace(stations, existing=stations.sites)  # type: ignore[no-any-return]


def _doubt_doubled(stations: list[_Sites], files: dict[str, "SiteFile"]) -> None:
    """Doubt a station that two files have, since a plan brings its existing stations along."""
    if any(file.is_plan for file in files.values()):
        for (one, _), (other, _) in combinations(stations, 2):
            if distances(one, other).min() <= MAP_TOLERANCE:
                doubt(
                    "two files of --existing have a station at the same place",
                    "a plan has its own existing stations, so give it without their file",
                )


def _equipment(spec: SitesSpec) -> dict[str, Any]:
    """Return the spec's equipment and costs as keywords of `Fleet`'s constructors."""
    found = {
        name: [np.inf if v is None else v for v in value] if isinstance(value, list) else value
        for name, value in spec.given().items()
        if name in _DEFAULTS
    }
    if (given := spec.congestion) is not None:
        found["congestion"] = congestion_of(given) if isinstance(given, str) else given
    return found


def _opened(spec: FleetSpec, reading: ReadingSpec) -> dict[str, "SiteFile"]:
    """Return the fleet's files of sites, candidates and stations, by their paths."""
    paths = [*spec.station_files, *files_in(spec.gateways)]
    if not paths:
        if spec.columns:
            raise InputError("--column needs a file of sites, candidates or existing stations")
        return {}
    from otmodel.io.site_file import open_site_files  # the readers load pandas

    files = open_site_files(paths, reading, spec.columns or {})
    return {path: file.flying() for path, file in zip(paths, files, strict=True)}


def _with_stations(parts: list[_Sites], stated: dict[str, Any], counts: set[int]) -> dict[str, Any]:
    """Return the keyword `existing`, and the lists that are left for the new UAVs or candidates.

    What the stations leave open is filled from what is `stated` for the fleet, except for its
    opening cost. A list there has one of the `counts`, or has the stations first.
    """
    if not parts:
        return {}
    sizes, settings = [len(positions) for positions, _ in parts], {}
    first = sum(sizes)
    columns: dict[str, Any] = {}
    for name, default in _DEFAULTS.items():
        own = np.concatenate([_column(part, name) for part in parts])
        fill, is_open = stated.get(name, default), bool(np.isnan(own).any())
        if not isinstance(fill, list):
            fill = default if name == "opening_cost" else fill
        elif _has_stations_first(name, len(fill), first, counts, is_open):
            fill, settings[name] = fill[:first], fill[first:]
        else:
            fill = default
            if is_open and name in EQUIPMENT:
                warn(f"the list of {name} is for the new UAVs: existing stations have {default:g}")
        columns[name] = np.split(np.where(np.isnan(own), fill, own), np.cumsum(sizes))
    shared = {"congestion": stated["congestion"]} if _is_for_all(stated.get("congestion")) else {}
    with blaming("existing stations"):
        fleets = [
            Fleet.fixed(positions, **shared | own | {name: v[k] for name, v in columns.items()})
            for k, (positions, own) in enumerate(parts)
        ]
    return settings | {"existing": fleets}


def _column(part: _Sites, name: str) -> Floats:
    """Return the stations' own values of the keyword `name`, with NaN for what they leave open."""
    count, values = len(part[0]), part[1].get(name, np.nan)
    if np.shape(values) not in ((), (count,)):
        raise InputError(f"existing: {name} needs one value, or one for each of {count}")
    return np.broadcast_to(values, count)


def _has_stations_first(name: str, size: int, first: int, counts: set[int], is_open: bool) -> bool:
    """Tell whether a list of this `size` begins with the `first` stations."""
    has_first, count = size - first in counts, max(counts)
    if not has_first and size not in counts:
        raise InputError(
            f"{name} needs one value, one for each of {count} new UAVs, or one for each of "
            f"{first + count} with the existing stations first; got {size}"
        )
    if has_first and size in counts and is_open:
        doubt(
            f"the list of {name} is read as for the existing stations and then the UAVs, though "
            "it is as long as the candidates",
            f"give {first + count} values, for the stations and then the candidates",
        )
    return has_first and (is_open or size not in counts)


def _is_for_all(congestion: list[Any] | None) -> bool:
    """Tell whether a congestion is breakpoints or two numbers, and not a list for some UAVs."""
    return congestion is not None and (len(congestion) > 2 or not any(map(np.ndim, congestion)))


def _stations(spec: SitesSpec, users: Users, files: dict[str, "SiteFile"]) -> _Sites:
    """Return the stations' positions, and their names and equipment, with NaN for what is open."""
    own = _equipment(spec) | spec.model_dump(include={"names"}, exclude_none=True)
    if spec.sites is None:
        raise InputError("fleet.existing: the key 'sites' is missing")
    if isinstance(spec.sites, str):
        return files[spec.sites].read(users, own, are_existing=True)
    if any(len(row) == 2 for row in spec.sites):
        doubt(NO_HEIGHT, "give each row a third number", "fleet.existing")
    return _positions(spec.sites, users), own


def _positions(rows: list[list[float]], users: Users) -> Floats:
    table = np.array([[*row, DEFAULT_ALTITUDE][:3] for row in rows]).reshape(-1, 3)
    plane = onto_plane(table[:, :2], users, "site")
    doubt_remote_sites(plane, users, "site {}".format)
    return np.column_stack([plane, table[:, 2]])
