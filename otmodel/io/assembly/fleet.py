"""The fleet that a spec describes."""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from otmodel.io.areas import read_airspace
from otmodel.io.files import blaming, warn
from otmodel.io.geo.plausibility import doubt_remote_sites
from otmodel.io.geo.points import onto_plane
from otmodel.io.quantities import watts
from otmodel.io.spec import FleetSpec, ReadingSpec, SitesSpec, files_in
from otmodel.problem.arrays import Floats
from otmodel.problem.doubts import doubt
from otmodel.problem.equipment import DEFAULT_BANDWIDTH, EQUIPMENT
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import DEFAULT_ALTITUDE, NO_HEIGHT, Fleet
from otmodel.problem.users import Users

if TYPE_CHECKING:
    from otmodel.io.site_file import SiteFile


def fleet_of(spec: FleetSpec, users: Users, reading: ReadingSpec) -> Fleet:
    """Build the fleet that `spec` describes, and read its files of sites by `reading`."""
    fleet = _fleet(spec, users, reading)
    if spec.window is None or fleet.airspace.is_open:
        return fleet
    from otmodel.io.geo.clipping import within_window  # it loads shapely

    return within_window(fleet, onto_plane(np.array(spec.window), users, "corner"), users)


def _fleet(spec: FleetSpec, users: Users, reading: ReadingSpec) -> Fleet:
    if spec.sites is not None and spec.candidates is not None:
        raise InputError("give --sites or --candidates, not both")
    if spec.sites is not None and spec.existing is not None:
        raise InputError("--existing goes with --uavs or --candidates: or add them to --sites")
    if spec.sites is None and spec.count is None:
        raise InputError("say how many UAVs there are with --uavs K, or where with --sites FILE")
    files, settings = _opened(spec, reading), _equipment(spec)
    settings |= spec.model_dump(include={"altitude", "common_altitude", "names"}, exclude_none=True)
    if spec.stations:
        stations = _joined([_stations(part, users, files) for part in spec.stations])
        settings |= _with_stations(*stations, settings, spec.count or 0)

    given = spec.candidates if spec.sites is None else spec.sites
    choose = None if spec.candidates is None else spec.count
    if choose is not None and settings.pop("common_altitude", False):
        raise InputError("candidates have their own altitudes, so there is no common one to find")
    if given is None:
        if "names" in settings:
            raise InputError("'names' applies only to sites and candidates")
        areas = read_airspace(spec.no_fly, spec.fly_within, users, are_mapped=True)
        return Fleet.free(spec.count or 0, **settings, **areas)
    if isinstance(given, str):
        positions, settings = files[given].read(users, settings, are_alike=choose is not None)
    else:
        positions = _positions(given, users)
    settings |= read_airspace(
        spec.no_fly, spec.fly_within, users, positions[:, :2], are_mapped=True
    )
    with blaming(given) if isinstance(given, str) else nullcontext():
        if choose is None:
            fleet = Fleet.fixed(positions, **settings)
        else:
            fleet = Fleet.among(positions, choose, **settings)
    if choose is None and spec.count not in (None, fleet.count):
        raise InputError(
            f"there are {fleet.count} sites, and --uavs is {spec.count}: "
            "to choose among the sites, give them as --candidates"
        )
    return fleet


def _equipment(spec: SitesSpec) -> dict[str, Any]:
    """Return the spec's equipment as keywords of `Fleet`'s constructors. A power may be text."""

    def number(value: float | str | None) -> float:
        return np.inf if value is None else watts(value)

    return {
        name: [*map(number, value)] if isinstance(value, list) else number(value)
        for name, value in spec.given().items()
        if name in EQUIPMENT
    }


def _opened(spec: FleetSpec, reading: ReadingSpec) -> dict[str, "SiteFile"]:
    """The fleet's files of sites, candidates and stations, by their paths."""
    paths = files_in([spec.sites, spec.candidates, *(part.sites for part in spec.stations)])
    if not paths:
        if spec.columns:
            raise InputError("--column needs a file of sites, candidates or existing stations")
        return {}
    from otmodel.io.site_file import open_site_files  # the readers load pandas

    return dict(zip(paths, open_site_files(paths, reading, spec.columns or {}), strict=True))


def _with_stations(
    positions: Floats, own: dict[str, Any], fleets: dict[str, Any], count: int
) -> dict[str, Any]:
    """The keyword `existing`, and the equipment that is left for the `count` new UAVs.

    What the stations leave open is filled from the fleet's equipment. A list there is for the new
    UAVs, or for all with the stations first.
    """
    first, settings = len(positions), {}
    for name in EQUIPMENT:
        default = DEFAULT_BANDWIDTH if name == "bandwidth" else np.inf
        fill, values = fleets.get(name, default), own[name]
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


def _stations(
    spec: SitesSpec, users: Users, files: dict[str, "SiteFile"]
) -> tuple[Floats, dict[str, Any]]:
    """Return the stations' positions, and their names and equipment, with NaN for what is open."""
    own = _equipment(spec) | spec.model_dump(include={"names"}, exclude_none=True)
    if spec.sites is None:
        raise InputError("fleet.existing: the key 'sites' is missing")
    if isinstance(spec.sites, str):
        return files[spec.sites].read(users, own, are_existing=True)
    if any(len(row) == 2 for row in spec.sites):
        doubt(NO_HEIGHT, "give each row a third number", "fleet.existing")
    return _positions(spec.sites, users), own


def _joined(parts: list[tuple[Floats, dict[str, Any]]]) -> tuple[Floats, dict[str, Any]]:
    """The stations of several files as one list, with a name and equipment for each."""
    joined: dict[str, Any] = {name: [] for name in (*EQUIPMENT, "names")}
    for positions, own in parts:
        count = len(positions)
        joined["names"] += own.get("names") or [""] * count
        for name in EQUIPMENT:
            if np.shape(values := own.get(name, np.nan)) not in ((), (count,)):
                raise InputError(f"existing: {name} needs one value, or one for each of {count}")
            joined[name] += np.broadcast_to(values, count).tolist()
    return np.vstack([positions for positions, _ in parts]), joined


def _positions(rows: list[list[float]], users: Users) -> Floats:
    table = np.array([[*row, DEFAULT_ALTITUDE][:3] for row in rows]).reshape(-1, 3)
    plane = onto_plane(table[:, :2], users, "site")
    doubt_remote_sites(plane, users, "site {}".format)
    return np.column_stack([plane, table[:, 2]])
