"""A fleet at given positions or among candidates, from a file or a frame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from otmodel.io.areas import read_airspace
from otmodel.io.files import blaming
from otmodel.io.readers.registry import name_of
from otmodel.io.site_file import open_site_files
from otmodel.io.spec import FleetSpec, ReadingSpec
from otmodel.io.validation import validate
from otmodel.problem.arguments import require_type
from otmodel.problem.doubts import taking
from otmodel.problem.equipment import Congestion
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Altitude, Fleet
from otmodel.problem.users import Users


def read_fleet(
    path: str | Path | Any,
    users: Users,
    *,
    choose: int | Literal["all"] | None = None,
    altitude: Altitude | None = None,
    bandwidth: ArrayLike | None = None,
    max_users: ArrayLike | None = None,
    common_altitude: bool = False,
    x: str | None = None,
    y: str | None = None,
    max_power: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    existing: Fleet | Sequence[Fleet] | None = None,
    no_fly: Any = None,
    fly_within: Any = None,
    clearance: float | None = None,
    min_separation: float | None = None,
    backhaul_range: float | None = None,
    gateways: str | Path | Any = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    opening_cost: ArrayLike | None = None,
    congestion: Congestion | None = None,
    as_given: bool = False,
) -> Fleet:
    """Put a UAV at each site of a file or a frame, or at most `choose`, on the users' plane.

    With `choose="all"`, any number of the sites may be chosen. The arguments override the optional
    columns `name`, `altitude`, `bandwidth`, `max_users`, `max_power`, `opening_cost`,
    `congestion_a` and `congestion_b`. `columns` says which column has one of these roles, or `x` or
    `y`, if it has another name. Coordinates with no CRS of their own are in that of the users.
    `existing` stations go with `choose`. `no_fly` and `fly_within` are GIS files, frames or
    polygons on the plane, or lists of them. `gateways` are a file, a frame, or rows (x, y, h) on
    the plane. With `as_given`, doubtful input is taken as it stands.

    A result file or a bare solution gives the UAVs that flew, with their equipment. Its existing
    stations stay so, unless `existing` takes their place.
    """
    require_type("the users", users, Users)
    if existing is not None and choose is None:
        raise InputError("existing stations go with `choose`: or add them to the sites")
    reading = validate(ReadingSpec, {"x": x, "y": y, "encoding": encoding})
    chosen = validate(
        FleetSpec, {"columns": dict(columns) if isinstance(columns, Mapping) else columns}
    )
    given: dict[str, Any] = {"altitude": altitude, "bandwidth": bandwidth, "max_users": max_users}
    given |= {"max_power": max_power, "names": names}
    given |= {"opening_cost": opening_cost, "congestion": congestion}
    with taking(as_given) as ledger:
        (file,) = open_site_files([path], reading, chosen.columns or {})
        planned, file = file.flying().parts()
        positions, settings = file.read(users, given)
        if planned is not None and existing is None:
            places, own = planned.read(users, {})
            existing = Fleet.fixed(places, **own)
        settings |= read_airspace(no_fly, fly_within, users, positions[:, :2], clearance=clearance)
        if isinstance(gateways, str | Path) or hasattr(gateways, "iloc"):
            gateways = open_site_files([gateways], reading, {})[0].flying().gateways(users)
        settings |= {"clearance": clearance, "min_separation": min_separation}
        settings |= {"backhaul_range": backhaul_range, "gateways": gateways, "existing": existing}
        with blaming(name_of(path)):
            if choose is None:
                fleet = Fleet.fixed(positions, common_altitude=common_altitude, **settings)
            else:
                count = None if choose == "all" else choose
                fleet = Fleet.among(positions, count, **settings)
    return replace(fleet, as_given=fleet.as_given or bool(as_given), doubts=ledger.doubts)
