"""The schema of an instance, which instance files, flags and result files share."""

from contextlib import AbstractContextManager
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from otmodel.problem.doubts import Ledger, taking
from otmodel.problem.errors import InputError, unknown_name

# Of instance files and result files alike.
NEWEST_FORMAT = 3

# The channel of a file that could not hold it, since it was a function in Python.
OWN_CHANNEL = "function"

LINK_BUDGET = ("frequency", "noise_figure", "antenna_gain", "margin")
FORMULA = ("channel", "exponent", "averaging")
AREAS = ("no_fly", "fly_within")
POSITIONS = ("sites", "candidates", "existing")
# The parts of a file of format 1 or 2 that keep its meaning, until a flag gives one of their keys.
INHERITABLE = {
    "users": (),
    "fleet": (*POSITIONS, *AREAS),
    "loss_table": ("loss_table",),
    "limits": ("noise", "max_range", "max_loss"),
}

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Four = Annotated[list[float], Field(min_length=4, max_length=4)]
Rows = list[Annotated[list[float], Field(min_length=2, max_length=3)]]
Ring = Annotated[list[Pair], Field(min_length=1)]
Files = str | Annotated[list[str], Field(min_length=1)]
Areas = Ring | Annotated[list[Ring | list[Ring]], Field(min_length=1)] | Files


def files_in(value: object) -> list[str]:
    """The paths that the value of a key names. Inline rows and rings name none."""
    return [
        name for name in (value if isinstance(value, list) else [value]) if isinstance(name, str)
    ]


def _as_whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_as_whole)]


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"{name!r:.40} is unknown: try such as gbk, shift_jis or cp1251") from None
    return name


class Section(BaseModel):
    """A table of known keys. Any other key is refused as a likely typo."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for name in table if isinstance(table, dict) else ():
            if name not in cls.model_fields:
                hint = name.lower().strip()
                if hint in cls.model_fields:
                    raise InputError(f"unknown key '{name}': did you mean '{hint}'?")
                for home, section in _HOMES.items() if cls in _HOMES.values() else ():
                    if name in section.model_fields:
                        raise InputError(f"the key '{name}' belongs {home}")
                raise unknown_name("key", name, cls.model_fields)
        return table

    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {name: value for name, value in self if value is not None}


def require_format(version: object) -> None:
    newest = NEWEST_FORMAT
    if isinstance(version, int | float) and version > newest:
        raise InputError(f"format {version} is newer than this otmodel reads ({newest}): upgrade")
    if isinstance(version, bool) or version not in range(1, newest + 1):
        raise InputError(f"it needs the key 'format', set to {newest}; got {version!r:.40}")


class DensitySpec(Section):
    kind: Literal["uniform", "gaussian"]
    centre: Pair | None = None
    sigma: float | Pair | None = None
    share: float | None = None


class ReadingSpec(Section):
    """How users are read, cropped, merged and scaled.

    `demand` names a column, or has a number for each point that is left after all this.
    `merge` says whether the points in a square of the `resolution` become one; None means only if
    they are too many to keep. `is_inherited` asks for the reading of format 2, and is set by
    `InstanceSpec`.
    """

    weight: str | None = None
    demand: str | list[float] | None = None
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    layer: str | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    skip_invalid: bool | None = None
    bbox: Four | None = None
    resolution: float | None = None
    merge: bool | None = None
    total: float | None = None
    is_inherited: bool | None = None


class UsersSpec(ReadingSpec):
    file: str | None = None
    points: list[Annotated[list[float], Field(min_length=2, max_length=4)]] | None = None
    area: Four | None = None
    density: list[DensitySpec] | None = None
    grid: Annotated[list[Whole], Field(min_length=2, max_length=2)] | None = None
    equal_weight_points: Whole | None = None


class SitesSpec(Section):
    """In JSON, which has no inf, a UAV without a limit or a cap has null in that list."""

    sites: Rows | str | None = None
    names: list[str] | None = None
    bandwidth: float | list[float] | None = None
    max_users: float | list[float | None] | None = None
    max_power: float | str | list[float | str | None] | None = None


class FleetSpec(SitesSpec):
    """`count` and `names` leave out the existing stations."""

    count: Whole | None = None
    candidates: Rows | str | None = None
    altitude: float | Pair | None = None
    common_altitude: bool | None = None
    existing: SitesSpec | Rows | Files | None = None
    columns: dict[str, str] | None = None
    no_fly: Areas | None = None
    fly_within: Areas | None = None

    @property
    def stations(self) -> list[SitesSpec]:
        """`existing` in its longest form, with an entry for each file."""
        if self.existing is None or isinstance(self.existing, SitesSpec):
            return [] if self.existing is None else [self.existing]
        sources: list[Any] = files_in(self.existing) or [self.existing]
        return [SitesSpec(sites=source) for source in sources]

    def overridden_by(self, flags: "FleetSpec") -> "FleetSpec":
        """Flags that pose another kind of problem also clear what belongs to this kind."""
        cleared: list[str] = []
        if flags.sites is not None:
            cleared = ["count", "candidates", "existing", "names"]
        elif flags.candidates is not None or flags.count is not None:
            keeps_candidates = flags.candidates is None and self.sites is None
            cleared = ["sites"] if keeps_candidates else ["sites", "names"]
        newly_placed = flags.candidates is not None or (flags.sites and self.sites is None)
        if newly_placed and isinstance(self.altitude, list):
            cleared += ["altitude", "common_altitude"]
        return self.model_copy(update=dict.fromkeys(cleared) | flags.given())


class RadioSpec(Section):
    channel: str | Four | None = None
    exponent: float | None = None
    averaging: str | None = None
    loss_table: str | None = None
    loss_unit: str | None = None
    load_cost: str | list[Pair] | None = None
    rate: float | None = None
    noise: float | None = None
    frequency: float | None = None
    noise_figure: float | None = None
    antenna_gain: float | None = None
    margin: float | None = None

    @property
    def is_per_hertz(self) -> bool:
        """Whether the noise is in W/Hz."""
        return self.load_cost == "shannon-density" or self.frequency is not None

    def overridden_by(self, flags: "RadioSpec") -> "RadioSpec":
        """Flags that give the losses or the noise in another way clear the old way."""
        implied: dict[str, Any] = {}
        if flags.loss_table is not None:
            implied |= dict.fromkeys(FORMULA)
        elif flags.channel is not None:
            implied |= dict.fromkeys(("loss_table", "loss_unit"))
            if isinstance(flags.channel, str):
                implied["averaging"] = None  # a preset has its own
        if flags.frequency is not None:
            implied |= dict.fromkeys(("noise", "load_cost"))
        elif flags.load_cost is not None and flags.is_per_hertz != self.is_per_hertz:
            # The noise changes its unit, so the old number means nothing.
            implied |= dict.fromkeys(("noise", *LINK_BUDGET))
        elif flags.noise is not None and self.frequency is not None:
            implied |= dict.fromkeys(LINK_BUDGET) | {"load_cost": "shannon-density"}
        return self.model_copy(update=implied | flags.given())


class InstanceSpec(Section):
    """Everything is optional, so that one spec can be laid over another.

    `doubts` were taken as given when the file was written. `inherited` names the parts that come
    from a file of an older format: they are read by its rules, and taken as given.
    """

    format: Whole | None = None
    name: str | None = None
    split: bool | None = None
    serve: float | str | None = None
    max_range: float | None = None
    max_loss: float | None = None
    as_given: bool | None = None
    doubts: list[str] | None = None
    inherited: list[Literal["users", "fleet", "loss_table", "limits"]] | None = None
    users: UsersSpec = Field(default_factory=UsersSpec)
    fleet: FleetSpec = Field(default_factory=FleetSpec)
    radio: RadioSpec = Field(default_factory=RadioSpec)

    def overridden_by(self, flags: "InstanceSpec") -> "InstanceSpec":
        keys = {*flags.given(), *flags.fleet.given(), *flags.radio.given()}
        inherited = [part for part in self.inherited or () if keys.isdisjoint(INHERITABLE[part])]
        regridded = {} if flags.users.resolution is None else {"merge": None}
        changes = {
            "users": self.users.model_copy(update=regridded | flags.users.given()),
            "fleet": self.fleet.overridden_by(flags.fleet),
            "radio": self.radio.overridden_by(flags.radio),
            "inherited": inherited or None,
        }
        return self.model_copy(update=flags.given() | changes)

    def inherits(self, *parts: str) -> bool:
        """Whether all these `parts` keep the meaning of an older format."""
        return bool(parts) and {*parts} <= {*(self.inherited or ())}

    def taking(self, *parts: str) -> AbstractContextManager[Ledger]:
        """The block in which these `parts` are made. What an older format took stays taken."""
        return taking(bool(self.as_given) or self.inherits(*parts), self.doubts or ())

    @property
    def reading(self) -> UsersSpec:
        """How the users are read."""
        return self.users.model_copy(update={"is_inherited": self.inherits("users") or None})

    def reading_of(self, part: str) -> ReadingSpec:
        """How the files of the `part` "fleet" or "loss_table" are read."""
        users, is_inherited = self.users, self.inherits(part) or None
        return ReadingSpec(x=users.x, y=users.y, encoding=users.encoding, is_inherited=is_inherited)


_HOMES: dict[str, type[Section]] = {
    "at the top, above the first [table]": InstanceSpec,
    "in [users]": UsersSpec,
    "in [fleet]": FleetSpec,
    "in [radio]": RadioSpec,
}
