"""The schema of an instance, which instance files, flags and result files share."""

import math
from contextlib import AbstractContextManager
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from otmodel.io.typed_costs import number_or_column
from otmodel.problem.doubts import Ledger, taking
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.flags import Flag, flags_of
from otmodel.problem.objectives import OBJECTIVES
from otmodel.problem.units import BIT_RATE, DECIBELS, GAIN, HERTZ, METRES, SHARE, WATTS
from otmodel.problem.users import Users

# Of instance files and result files alike.
NEWEST_FORMAT = 3

# The channel of a file that could not hold it, since it was a function in Python.
OWN_CHANNEL = "function"
# The objective of a file that could not hold it, since it was a `Utility`.
OWN_OBJECTIVE = "utility"

LINK_BUDGET = ("frequency", "noise_figure", "antenna_gain", "margin")
FORMULA = ("channel", "exponent", "averaging")
AREAS = ("no_fly", "fly_within")
POSITIONS = ("sites", "candidates", "existing", "gateways")
DISTANCES = ("clearance", "min_separation", "backhaul_range")
# The parts of a file of format 1 or 2 that keep its meaning, until a flag gives one of their keys.
INHERITABLE = {
    "users": (),
    "fleet": (*POSITIONS, *AREAS),
    "loss_table": ("loss_table",),
    "limits": ("noise", "max_range", "max_loss"),
}
PANELS = ("Objective", "UAVs", "Users", "Radio", "Costs", "Rules")
_objective, _fleet, _users, _radio, _cost, _rule = (partial(Flag, panel) for panel in PANELS)

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Four = Annotated[list[float], Field(min_length=4, max_length=4)]
Rows = list[Annotated[list[float], Field(min_length=2, max_length=3)]]
Ring = Annotated[list[Pair], Field(min_length=1)]
Files = str | Annotated[list[str], Field(min_length=1)]
Areas = Ring | Annotated[list[Ring | list[Ring]], Field(min_length=1)] | Files


def files_in(value: object) -> list[str]:
    """Return the paths that the value of a key names. Inline rows and rings name none."""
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


Encoding = Annotated[str, AfterValidator(_known_encoding)]

# JSON has no inf, and null would say that there is no penalty.
Penalty = Annotated[
    float | str | list[float | None], BeforeValidator(lambda p: "inf" if p == math.inf else p)
]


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

    @field_validator("*", mode="before")
    @classmethod
    def _read_units(cls, value: Any, info: ValidationInfo) -> Any:
        for flag in cls.model_fields[str(info.field_name)].metadata:
            if isinstance(flag, Flag) and flag.quantity is not None:
                return flag.quantity.within(value)
        return value

    def given(self) -> dict[str, Any]:
        """Return the keys that have a value."""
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
    """The keys that say how users are read, cropped, merged and scaled.

    `demand` names a column, or has a number for each point that is left after all this. So does
    `penalty`, with null for inf, unless it is one number for all.
    `merge` says whether the points in a square of the `resolution` become one; None means only if
    they are too many to keep. `is_inherited` asks for the reading of format 2, and is set by
    `InstanceSpec`.
    """

    weight: Annotated[
        str | None, _users("COLUMN", "Users per point.", "one that counts people, else 1")
    ] = None
    demand: Annotated[
        str | list[float] | None,
        _users("COLUMN", "Each user's need, as a multiple of --rate.", "1"),
    ] = None
    penalty: Annotated[
        Penalty | None, _cost("W|COLUMN", "For each user who is left out. With inf, none may be.")
    ] = None
    x: Annotated[str | None, _users("COLUMN", "Eastings or longitudes.")] = None
    y: Annotated[str | None, _users("COLUMN", "Northings or latitudes.")] = None
    crs: Annotated[str | None, _users("CRS", "Of INPUT, such as EPSG:4326.")] = None
    layer: Annotated[str | None, _users("NAME", "A sheet, layer, band or problem.")] = None
    layout: Annotated[
        str | None,
        _users("NAME", "Of a location file: orlib, ufllib, holmberg, diaz or avella."),
    ] = None
    encoding: Annotated[
        Encoding | None, _users("NAME", "Of text that is not in Unicode.", "cp1252")
    ] = None
    skip_invalid: Annotated[bool | None, _users(None, "Drop invalid rows, and count them.")] = None
    bbox: Annotated[Four | None, _users("X0,Y0,X1,Y1", "Crop, in the coordinates of INPUT.")] = None
    resolution: Annotated[
        float | None, _users("METRES", "Merge the users in squares of this side.", quantity=METRES)
    ] = None
    merge: bool | None = None
    total: Annotated[float | None, _users("N", "Scale to N users in all.", name="--users")] = None
    is_inherited: bool | None = None

    @property
    def named_columns(self) -> dict[str, str]:
        """The names that `demand` and `penalty` give, if they are not numbers."""
        given = {"demand": self.demand, "penalty": self._penalty}
        return {key: name for key, name in given.items() if isinstance(name, str)}

    def penalised(self, users: Users) -> Users:
        """Give the `users` any penalty that is stated as numbers."""
        return users if isinstance(self._penalty, str | None) else users.but(penalty=self._penalty)

    @property
    def _penalty(self) -> float | str | list[float] | None:
        if isinstance(self.penalty, list):
            return [math.inf if each is None else each for each in self.penalty]
        return number_or_column(self.penalty) if isinstance(self.penalty, str) else self.penalty


class UsersSpec(ReadingSpec):
    file: str | None = None
    points: list[Annotated[list[float], Field(min_length=2, max_length=5)]] | None = None
    area: Four | None = None
    density: list[DensitySpec] | None = None
    grid: Annotated[list[Whole], Field(min_length=2, max_length=2)] | None = None
    equal_weight_points: Whole | None = None
    displacement: float | None = None


class SitesSpec(Section):
    """Sites, their equipment and their costs. A list has an entry for each UAV or candidate.

    JSON has no inf, so a UAV with no limit or cap has null there.
    """

    sites: Annotated[
        Rows | str | None, _fleet("FILE", "UAVs at these positions, or at those of a plan (.json).")
    ] = None
    names: list[str] | None = None
    bandwidth: Annotated[
        float | list[float] | None,
        _fleet("HZ", "For all UAVs, or a list of one each.", "50e6", quantity=HERTZ),
    ] = None
    max_users: Annotated[
        float | list[float | None] | None, _fleet("M", "The load limit of all UAVs, or a list.")
    ] = None
    max_power: Annotated[
        float | list[float | None] | None,
        _rule("W", "Of all UAVs, or a list.", quantity=WATTS),
    ] = None
    opening_cost: Annotated[
        float | list[float] | None,
        _cost("W", "Of each new UAV that flies, or a list.", quantity=WATTS),
    ] = None
    congestion: Annotated[
        str | Annotated[list[float | list[float]], Field(min_length=2)] | None,
        _cost("A,B", "A·M + B·M² at a station with the load M, or LOAD:COST,..."),
    ] = None


class FleetSpec(SitesSpec):
    """The keys of a fleet. Its `count` and `names` leave out the existing stations."""

    count: Annotated[
        Whole | None,
        _fleet(
            "K",
            "The most UAVs to place.",
            "all candidates, with opening costs or --objective uavs",
            name="--uavs",
        ),
    ] = None
    candidates: Annotated[
        Rows | str | None, _fleet("FILE", "Choose at most K of these positions.")
    ] = None
    altitude: Annotated[
        float | Pair | None,
        _fleet("H|MIN:MAX", "Metres.", "200 at sites, else 100:2000", quantity=METRES),
    ] = None
    common_altitude: Annotated[
        bool | None, _fleet(None, "One altitude for all.", name="--common-altitude/--own-altitudes")
    ] = None
    existing: Annotated[
        SitesSpec | Rows | Files | None,
        _fleet("FILE", "Stations that stay, beside the K new UAVs.", repeats=True),
    ] = None
    columns: Annotated[
        dict[str, str] | None,
        _fleet(
            "ROLE=NAME",
            "A column of those files, as in altitude=height.",
            name="--column",
            repeats=True,
        ),
    ] = None
    no_fly: Annotated[
        Areas | None, _rule("FILE", "GIS polygons that no UAV may hover over.", repeats=True)
    ] = None
    fly_within: Annotated[
        Areas | None, _rule("FILE", "GIS polygons that UAVs stay within.", repeats=True)
    ] = None
    clearance: Annotated[
        float | None,
        _rule("METRES", "From a UAV to the border of any of those areas.", quantity=METRES),
    ] = None
    min_separation: Annotated[
        float | None, _rule("METRES", "Between any two new UAVs that fly.", quantity=METRES)
    ] = None
    backhaul_range: Annotated[
        float | None,
        _rule("METRES", "The longest hop on a UAV's way to a gateway.", quantity=METRES),
    ] = None
    gateways: Annotated[
        Rows | str | None,
        _rule("FILE", "Where the backhaul ends, with heights.", "existing stations, else a UAV"),
    ] = None
    window: Annotated[list[Pair], Field(min_length=4, max_length=4)] | None = None

    @property
    def stations(self) -> list[SitesSpec]:
        """The existing stations, as a spec for each file or for the inline rows."""
        if self.existing is None or isinstance(self.existing, SitesSpec):
            return [] if self.existing is None else [self.existing]
        sources: list[Any] = files_in(self.existing) or [self.existing]
        return [SitesSpec(sites=source) for source in sources]

    @property
    def station_files(self) -> list[str]:
        """The files of the sites or candidates, and of the existing stations."""
        return files_in([self.sites, self.candidates, *(part.sites for part in self.stations)])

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
        if self.given().keys() & AREAS <= flags.given().keys():
            cleared.append("window")
        return self.model_copy(update=dict.fromkeys(cleared) | flags.given())


class RadioSpec(Section):
    channel: Annotated[
        str | Four | None, _radio("NAME", "A preset, or C,D,LOS_DB,NLOS_DB.", "paper")
    ] = None
    exponent: Annotated[float | None, _radio("A", "Of the path loss.", "2")] = None
    averaging: Annotated[
        str | None, _radio("NAME", "Of excess losses: linear or db.", "the preset's")
    ] = None
    loss_table: Annotated[
        str | None, _radio("FILE", "Path losses: a row per point, a column per site.")
    ] = None
    loss_unit: Annotated[
        str | None, _radio("UNIT", "Of that table: linear, db, gain or gain-db.", "linear")
    ] = None
    load_cost: Annotated[
        str | list[Pair] | None,
        _radio("NAME", "shannon, shannon-density, constant, linear, or LOAD:COST,...", "shannon"),
    ] = None
    rate: Annotated[
        float | None,
        _radio("BIT/S", "Of each user. A floor to --objective rate.", "1e6", quantity=BIT_RATE),
    ] = None
    # Its unit depends on the load cost, so any text is read only with the whole radio.
    noise: Annotated[
        float | str | None,
        _radio("W", "Noise power over the path gain at 1 m. Also as -80dBm.", "1e-11"),
    ] = None
    frequency: Annotated[
        float | None, _radio("HZ", "For a link budget, in place of --noise.", quantity=HERTZ)
    ] = None
    noise_figure: Annotated[
        float | None, _radio("DB", "Of the receiver.", "0", quantity=DECIBELS)
    ] = None
    antenna_gain: Annotated[
        float | None, _radio("DB", "Of both antennas together.", "0", quantity=GAIN)
    ] = None
    margin: Annotated[
        float | None, _radio("DB", "For fading and losses.", "0", quantity=DECIBELS)
    ] = None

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
    """The keys of an instance. All are optional, so that one spec can be laid over another.

    `doubts` were taken as given when the file was written. `inherited` names the parts that come
    from a file of an older format: they are read by its rules, and taken as given.
    """

    format: Whole | None = None
    name: str | None = None
    objective: Annotated[
        str | None, _objective("NAME", f"What to optimise: {', '.join(OBJECTIVES)}.", "power")
    ] = None
    split: Annotated[
        bool | None, _users(None, "Let UAVs share a point's users.", name="--split/--whole")
    ] = None
    serve: Annotated[
        float | None,
        _rule(
            "SHARE", "Of the load, at least.", "1, or 0 with --penalty or served", quantity=SHARE
        ),
    ] = None
    max_range: Annotated[
        float | None, _rule("METRES", "The longest link, on the ground.", quantity=METRES)
    ] = None
    max_loss: Annotated[
        float | None,
        _rule("DB", "The greatest path loss of a link. Needs --frequency.", quantity=DECIBELS),
    ] = None
    as_given: Annotated[
        bool | None, _users(None, "Take any doubtful input as it stands, and record the doubts.")
    ] = None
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

    def migrated(self, version: int) -> "InstanceSpec":
        """Spell out the defaults of formats 1 and 2, and mark all parts to be read as they were."""
        if version == NEWEST_FORMAT:
            return self
        users, radio = self.users, self.radio
        if users.resolution is not None:
            users = users.model_copy(update={"merge": True})
        if radio.channel not in (None, OWN_CHANNEL) and radio.averaging is None:
            radio = radio.model_copy(update={"averaging": "linear"})
        return self.model_copy(update={"users": users, "radio": radio, "inherited": [*INHERITABLE]})

    def inherits(self, *parts: str) -> bool:
        """Tell whether all these `parts` keep the meaning of an older format."""
        return bool(parts) and {*parts} <= {*(self.inherited or ())}

    def taking(self, *parts: str) -> AbstractContextManager[Ledger]:
        """Return the block in which these `parts` are made.

        What an older format took stays taken.
        """
        return taking(bool(self.as_given) or self.inherits(*parts), self.doubts or ())

    @property
    def reading(self) -> UsersSpec:
        """The spec by which the users are read."""
        return self.users.model_copy(update={"is_inherited": self.inherits("users") or None})

    def reading_of(self, part: str) -> ReadingSpec:
        """Return the spec by which the files of the `part` "fleet" or "loss_table" are read."""
        users, is_inherited = self.users, self.inherits(part) or None
        return ReadingSpec(x=users.x, y=users.y, encoding=users.encoding, is_inherited=is_inherited)


_HOMES: dict[str, type[Section]] = {
    "at the top, above the first [table]": InstanceSpec,
    "in [users]": UsersSpec,
    "in [fleet]": FleetSpec,
    "in [radio]": RadioSpec,
}
SECTION_FLAGS = {
    "fleet": flags_of(FleetSpec),
    "users": flags_of(UsersSpec),
    "radio": flags_of(RadioSpec),
}
INSTANCE_FLAGS = {
    key: flag
    for flags in (*SECTION_FLAGS.values(), flags_of(InstanceSpec))
    for key, flag in flags.items()
}
