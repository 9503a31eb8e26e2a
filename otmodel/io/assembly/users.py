"""The users that a spec describes: from a file, inline, or from a density."""

from dataclasses import replace
from typing import Any

import numpy as np

from otmodel.io.geo.layout import lay_out
from otmodel.io.geo.points import Points, Reading, require_on_earth
from otmodel.io.spec import DensitySpec, InstanceSpec, UsersSpec
from otmodel.problem.density import Density, Gaussian, Uniform, users_from_density
from otmodel.problem.errors import InputError
from otmodel.problem.users import Users

_FILE_KEYS = ("weight", "x", "y", "layer", "layout")
_DENSITY_KEYS = ("density", "grid", "equal_weight_points")


def gather_users(spec: InstanceSpec, known: Users | None = None) -> Reading:
    """Gather the users of `spec`. Any `known` ones are only cropped, merged and scaled.

    A limit on the links must hold for each user as read, so under one they are not merged.
    """
    reading = spec.reading
    if reading.merge is None and (spec.max_range, spec.max_loss) == (None, None):
        reading = reading.model_copy(update={"merge": True})
    with spec.taking("users") as ledger:
        found = _gathered(reading, known)
    return replace(found, users=found.users.taken_with(ledger.doubts))


def _gathered(spec: UsersSpec, known: Users | None) -> Reading:
    given = spec.given()
    if known is None and sum(name in given for name in ("file", "points", "area")) != 1:
        raise InputError("[users] needs one of file, points, or area with a density")
    for name in given:
        is_column = name in spec.named_columns
        if (name in _FILE_KEYS or is_column) and spec.file is None:
            raise InputError(f"'{name}' applies only to users from a file")
        if name in _DENSITY_KEYS and spec.area is None:
            raise InputError(f"'{name}' applies only to users in an area")
    if spec.file is not None:
        from otmodel.io.users import read_source  # the readers load pandas

        reading = read_source(spec.file, spec)
    else:
        reading = _adjusted(known or _inline_users(spec), spec)
    if spec.displacement:
        origin = reading.users.origin
        origin = replace(origin, displacement=origin.displacement + spec.displacement)
        reading = replace(reading, users=reading.users.but(origin=origin))
    if isinstance(spec.demand, list):
        reading = replace(reading, users=reading.users.but(demand=spec.demand))
    reading = replace(reading, users=spec.penalised(reading.users))
    if spec.total is None or np.isclose(spec.total, reading.users.total, rtol=1e-12, atol=0):
        return reading
    return replace(reading, users=reading.users.scaled_to(spec.total))


def _inline_users(spec: UsersSpec) -> Users:
    if spec.points is not None:
        rows = np.array([[*row, 1.0, 1.0][:4] for row in spec.points]).reshape(-1, 4)
        penalty = [row[4] for row in spec.points if len(row) == 5] or None
        return Users(rows[:, :2], rows[:, 2], demand=rows[:, 3], penalty=penalty, in_metres=True)
    if spec.total is None:
        raise InputError("users in an area need a total")
    if spec.crs is not None:
        raise InputError("an area is in plain metres, and takes no crs")
    return users_from_density(
        [Uniform()] if spec.density is None else [_density(part) for part in spec.density],
        _as_tuple(spec.area),
        spec.total,
        grid=_as_tuple(spec.grid),
        equal_weight_points=spec.equal_weight_points,
    )


def _adjusted(users: Users, spec: UsersSpec) -> Reading:
    if not spec.given().keys() & {"points", "crs", "bbox", "resolution"}:
        return Reading(users)
    rows, demand = np.arange(len(users)), users.demand if users.has_demand else None
    points = Points(users.xy, users.weights, spec.crs, rows, "point {}".format, demand=demand)
    points = replace(points, penalty=users.penalty, is_plane=spec.crs is None)
    require_on_earth(points.xy, points.crs, points.place)
    return replace(lay_out(points, spec), links=None)


def _density(spec: DensitySpec) -> Density:
    part = 1.0 if spec.share is None else spec.share
    if spec.kind == "uniform" and spec.centre is None and spec.sigma is None:
        return Uniform(part)
    if spec.kind == "uniform" or spec.centre is None or spec.sigma is None:
        raise InputError("a gaussian density needs a centre and a sigma; a uniform one has neither")
    return Gaussian(_as_tuple(spec.centre), _as_tuple(spec.sigma), part)


def _as_tuple(value: Any) -> Any:
    """Return a list of the schema as the tuple that the model takes."""
    return tuple(value) if isinstance(value, list) else value
