"""An instance in words: the keys of an instance file, which flags and result files share."""

from dataclasses import asdict
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from otmodel.io.projection import to_map
from otmodel.io.schema import Section, Whole
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import CHANNELS, Channel
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.radio import Radio
from otmodel.problem.users import Frame

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Four = Annotated[list[float], Field(min_length=4, max_length=4)]
Rows = list[Annotated[list[float], Field(min_length=2, max_length=3)]]


class DensitySpec(Section):
    kind: Literal["uniform", "gaussian"]
    centre: Pair | None = None
    sigma: float | Pair | None = None
    share: float | None = None


class ReadingSpec(Section):
    """How to take the users from wherever they are."""

    weight: str | None = None
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    layer: str | None = None
    skip_invalid: bool | None = None
    bbox: Four | None = None
    resolution: float | None = None
    total: float | None = None


class UsersSpec(ReadingSpec):
    file: str | None = None
    points: Rows | None = None
    area: Four | None = None
    density: list[DensitySpec] | None = None
    grid: Annotated[list[Whole], Field(min_length=2, max_length=2)] | None = None
    equal_weight_points: Whole | None = None


class FleetSpec(Section):
    """In JSON, which has no inf, a UAV without a limit has null in `max_users`."""

    count: Whole | None = None
    sites: Rows | str | None = None
    candidates: Rows | str | None = None
    altitude: float | Pair | None = None
    common_altitude: bool | None = None
    bandwidth: float | list[float] | None = None
    max_users: float | list[float | None] | None = None

    def overridden_by(self, flags: "FleetSpec") -> "FleetSpec":
        """Flags that pose another kind of problem also clear what belongs to this kind."""
        cleared: list[str] = []
        if flags.sites is not None:
            cleared = ["count", "candidates"]
        elif flags.candidates is not None or flags.count is not None:
            cleared = ["sites"]
        newly_placed = flags.candidates is not None or (flags.sites and self.sites is None)
        if newly_placed and isinstance(self.altitude, list):
            cleared += ["altitude", "common_altitude"]
        return self.model_copy(update=dict.fromkeys(cleared) | flags.given())


class RadioSpec(Section):
    channel: str | Four | None = None
    exponent: float | None = None
    averaging: str | None = None
    load_cost: str | None = None
    rate: float | None = None
    noise: float | None = None


class InstanceSpec(Section):
    """Everything is optional, so that one spec can be laid over another."""

    format: Whole | None = None
    name: str | None = None
    split: bool | None = None
    users: UsersSpec = Field(default_factory=UsersSpec)
    fleet: FleetSpec = Field(default_factory=FleetSpec)
    radio: RadioSpec = Field(default_factory=RadioSpec)

    def overridden_by(self, flags: "InstanceSpec") -> "InstanceSpec":
        radio = flags.radio.given()
        per_hertz = [spec.radio.load_cost == "shannon-density" for spec in (self, flags)]
        if flags.radio.load_cost is not None and per_hertz[0] != per_hertz[1]:
            # The noise changes its unit, so the old number means nothing.
            radio.setdefault("noise", None)
        sections = {
            "users": self.users.model_copy(update=flags.users.given()),
            "fleet": self.fleet.overridden_by(flags.fleet),
            "radio": self.radio.model_copy(update=radio),
        }
        return self.model_copy(update=flags.given() | sections)


def describe(instance: Instance) -> InstanceSpec:
    """All of `instance` but its users, with sites in the input's coordinates."""
    return InstanceSpec(
        name=instance.name or None,
        split=bool(instance.split),
        fleet=_describe_fleet(instance.fleet, instance.users.frame),
        radio=_describe_radio(instance.radio),
    )


def _describe_fleet(fleet: Fleet, frame: Frame | None) -> FleetSpec:
    keys: dict[str, Any] = {} if fleet.kind == "fixed" else {"count": fleet.count}
    if fleet.sites is not None:
        rows = np.column_stack([to_map(fleet.sites[:, :2], frame), fleet.sites[:, 2]]).tolist()
        keys["sites" if fleet.kind == "fixed" else "candidates"] = rows
    if fleet.altitude is not None:
        keys["altitude"] = _one_or_each(np.array(fleet.altitude))
    if np.isfinite(fleet.max_users).any():
        keys["max_users"] = _one_or_each(fleet.max_users)
    return FleetSpec(
        common_altitude=fleet.common_altitude or None,
        bandwidth=_one_or_each(fleet.bandwidth),
        **keys,
    )


def _describe_radio(radio: Radio) -> RadioSpec:
    *shape, exponent, averaging = map(_plain, asdict(radio.channel).values())
    names = [name for name, preset in CHANNELS.items() if preset == Channel(*shape)]
    return RadioSpec(
        channel=names[0] if names else shape,
        exponent=exponent,
        averaging=averaging,
        load_cost=radio.load_cost,
        rate=radio.rate,
        noise=radio.noise,
    )


def _plain(value: Any) -> Any:
    return value if isinstance(value, str) else float(value)


def _one_or_each(values: Floats) -> Any:
    return float(values[0]) if (values == values[0]).all() else values.tolist()
