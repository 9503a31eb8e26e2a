"""The fleet that a spec describes."""

from typing import Any

import numpy as np

from otmodel.io.areas import from_rings, read_areas
from otmodel.io.files import blaming, warn
from otmodel.io.geo.points import onto_plane
from otmodel.io.quantities import watts
from otmodel.io.spec import AREAS, FleetSpec, ReadingSpec, SitesSpec
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import DEFAULT_ALTITUDE, DEFAULT_BANDWIDTH, EQUIPMENT, Fleet
from otmodel.problem.users import Users


def fleet_of(spec: FleetSpec, users: Users, reading: ReadingSpec) -> Fleet:
    """Files of sites are read by `reading`."""
    if spec.sites is not None and spec.candidates is not None:
        raise InputError("give --sites or --candidates, not both")
    if spec.sites is not None and spec.existing is not None:
        raise InputError("--existing goes with --uavs or --candidates: or add them to --sites")
    if spec.sites is None and spec.count is None:
        raise InputError("say how many UAVs there are with --uavs K, or where with --sites FILE")
    settings = _equipment(spec) | _airspace(spec, users)
    settings |= spec.model_dump(include={"altitude", "common_altitude", "names"}, exclude_none=True)
    if spec.stations is not None:
        settings |= _with_stations(spec.stations, settings, spec.count or 0, users, reading)
    given = spec.candidates if spec.sites is None else spec.sites
    choose = None if spec.candidates is None else spec.count
    if choose is not None and settings.pop("common_altitude", False):
        raise InputError("candidates have their own altitudes, so there is no common one to find")
    if given is None:
        if "names" in settings:
            raise InputError("'names' applies only to sites and candidates")
        return Fleet.free(spec.count or 0, **settings)
    if isinstance(given, str):
        from otmodel.io.sites import read_fleet

        fleet = read_fleet(given, users, choose=choose, **reading.given(), **settings)
    elif choose is None:
        fleet = Fleet.fixed(_positions(given, users), **settings)
    else:
        fleet = Fleet.among(_positions(given, users), choose, **settings)
    if choose is None and spec.count not in (None, fleet.count):
        raise InputError(
            f"there are {fleet.count} sites, and --uavs is {spec.count}: "
            "to choose among the sites, give them as --candidates"
        )
    return fleet


def _equipment(spec: SitesSpec) -> dict[str, Any]:
    """As the keyword arguments of `Fleet`'s constructors. Only a power can be text."""

    def number(value: float | str | None) -> float:
        return np.inf if value is None else watts(value)

    return {
        name: [*map(number, value)] if isinstance(value, list) else number(value)
        for name, value in spec.given().items()
        if name in EQUIPMENT
    }


def _airspace(spec: FleetSpec, users: Users) -> dict[str, Any]:
    return {
        name: read_areas(area, users) if isinstance(area, str) else from_rings(area, users, name)
        for name, area in spec.given().items()
        if name in AREAS
    }


def _with_stations(
    spec: SitesSpec, fleets: dict[str, Any], count: int, users: Users, reading: ReadingSpec
) -> dict[str, Any]:
    """The keyword `existing`, and the equipment that is left for the `count` new UAVs.

    What the stations leave open is filled from the fleet's equipment. A list there is for the new
    UAVs, or for all with the stations first.
    """
    positions, own = _stations(spec, users, reading)
    first, settings = len(positions), {}
    for name in EQUIPMENT:
        default = DEFAULT_BANDWIDTH if name == "bandwidth" else np.inf
        fill, values = fleets.get(name, default), own.get(name, np.nan)
        if np.shape(values) not in ((), (first,)):
            raise InputError(f"existing: {name} needs one value, or one for each of {first}")
        if np.shape(fill) == (first + count,):
            fill, settings[name] = fill[:first], fill[first:]
        elif np.shape(fill) == (count,):
            fill = default
            if np.isnan(values).any():
                warn(f"the list of {name} is for the new UAVs: existing stations have {default:g}")
        elif np.ndim(fill):
            raise InputError(
                f"{name} needs one value, one for each of {count} new UAVs, or one for each of "
                f"{first + count} with the existing stations first; got {len(fill)}"
            )
        own[name] = np.where(np.isnan(values), fill, values)
    with blaming("existing stations"):
        return settings | {"existing": Fleet.fixed(positions, **own)}


def _stations(spec: SitesSpec, users: Users, reading: ReadingSpec) -> tuple[Floats, dict[str, Any]]:
    """Their positions, and their own names and equipment, with NaN for what is left open."""
    own = _equipment(spec) | spec.model_dump(include={"names"}, exclude_none=True)
    if spec.sites is None:
        raise InputError("fleet.existing: the key 'sites' is missing")
    if isinstance(spec.sites, str):
        from otmodel.io.sites import read_sites

        positions, own = read_sites(spec.sites, users, own, reading, np.nan)
        lack = f"{spec.sites} has no column 'altitude'" if positions.shape[1] == 2 else None
    else:
        positions = _positions(spec.sites, users)
        lack = "a row has no altitude" if any(len(row) == 2 for row in spec.sites) else None
    if lack is not None:
        warn(f"{lack}, so existing stations are taken to be {DEFAULT_ALTITUDE:g} m high")
    return positions, own


def _positions(rows: list[list[float]], users: Users) -> Floats:
    table = np.array([[*row, DEFAULT_ALTITUDE][:3] for row in rows]).reshape(-1, 3)
    return np.column_stack([onto_plane(table[:, :2], users, "site"), table[:, 2]])
