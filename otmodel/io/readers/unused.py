"""Columns that are not read, although their names suggest that they would change the problem."""

import difflib
from collections.abc import Collection

from otmodel.io.files import warn
from otmodel.io.readers import columns
from otmodel.io.readers.table import Table
from otmodel.problem.doubts import doubt
from otmodel.problem.fleet import DEFAULT_ALTITUDE

SAMPLE_ROWS = 1000

# Words in the name of a column, by what it seems to hold. The first kinds are words, not numbers.
_OF_TEXT = {
    "unit": {"unit", "units", "uom"},
    "status": {"status", "active", "enabled", "disabled", "operational", "available", "online"},
}
_OF_NUMBERS = {
    "altitude": {
        *("altitude", "alt", "height", "hgt", "h", "z", "agl", "hagl", "amsl", "asl"),
        *("elevation", "elev", "floor", "ceiling", "höhe", "hauteur", "altura"),
    },
    "gain": {"gain", "dbi", "dbd"},
    "frequency": {"frequency", "freq"},
    "max_power": {"power", "pwr", "txpower", "pmax", "ptx", "eirp", "erp", "dbm", "watts"},
    "bandwidth": {"bandwidth", "bw"},
    "rate": {"bitrate", "datarate", "throughput", "demand", "bps", "kbps", "mbps", "gbps"},
    "max_range": {"range", "radius"},
    "max_users": {"capacity", "cap", "limit", "maxusers", "maxload"},
    "congestion": {"congestion"},
    "opening_cost": {"cost", "costs", "price", "fixedcost"},
}
# For each kind, what it is called in a message, and what to do if no column of sites can have it.
_OF_SITES = {
    "altitude": ("a height", None),
    "max_power": ("a power", None),
    "bandwidth": ("a bandwidth", None),
    "max_users": ("a load limit", None),
    "opening_cost": ("an opening cost", None),
    "congestion": ("congestion", "give --column congestion_a=NAME, or congestion_b=NAME for M²"),
    "unit": ("a unit", "put the unit in its column's name, as in 'altitude (ft)', and remove this"),
    "status": ("a status", "keep only the stations that work, and remove the column"),
    "gain": ("a gain", "give one for all as --antenna-gain, and remove the column"),
    "frequency": ("a carrier", "give one for all as --frequency, and remove the column"),
    "rate": ("a rate", "give that of each user as --rate, and remove the column"),
    "max_range": ("a range", "give one for all as --max-range, and remove the column"),
}
# Why a column of these kinds has no bearing on users.
_NOT_OF_USERS = {
    "altitude": "users are on the ground, and altitudes are above it",
    "max_users": "a load limit comes from --max-users, or from the sites",
    "max_power": "a power cap comes from --max-power, or from the sites",
}


def lookalikes(table: Table, used: Collection[int | None] = ()) -> dict[str, list[str]]:
    """Find the columns that look like a height, a limit, a power and so on, by their kind."""
    found: dict[str, list[str]] = {}
    for column, name in enumerate(table.names):
        if column not in used and (kind := _kind(table, column)) is not None:
            found.setdefault(kind, []).append(name)
    return found


def doubt_unread_of_sites(
    table: Table, used: Collection[int], settled: Collection[str], are_existing: bool
) -> None:
    """Doubt each such column of sites, unless the user has `settled` its role in another way."""
    for kind, names in lookalikes(table, used).items():
        what, remedy = _OF_SITES[kind]
        if kind not in settled:
            flags = [f"--column {kind}={_shell_word(names[0])}"]
            if not are_existing:
                has_gaps = table.cells.iloc[:, table.names.index(names[0])].isna().any()
                flags = [] if has_gaps and kind == "altitude" else flags
                flags.append(f"one for all as --{kind.replace('_', '-')}")
            finding = f"the column {columns.listed(names)} looks like {what}, and is not read"
            doubt(finding, remedy or f"give {', or '.join(flags)}", table.path)


def doubt_assumed_height(table: Table, used: Collection[int]) -> None:
    """Doubt the default altitude of sites that have numbers which could be their heights."""
    assumed = f"so the sites would be {DEFAULT_ALTITUDE:g} m high"
    if table.geometry is not None and table.geometry.has_heights:
        doubt(
            f"the z of its points may be above sea level, and is not read, {assumed}",
            "give --column altitude=z if it is above the ground, or one height as --altitude",
            table.path,
        )
    elif names := [name for name in _other_numbers(table, used) if not columns.is_people(name)]:
        doubt(
            f"it has no column 'altitude', {assumed}, "
            f"beside the numbers in {columns.listed(names)}",
            "give one height as --altitude, or name its column with --column altitude=NAME",
            table.path,
        )


def doubt_unread_of_users(
    table: Table, used: Collection[int | None], is_weighted: bool, has_demand: bool
) -> None:
    """Doubt a column that seems to hold the users' needs. Others change nothing, and are named."""
    found = lookalikes(table, used)
    if not has_demand and (needs := found.get("rate", []) + found.get("bandwidth", [])):
        weight = "" if is_weighted else ", or with --weight if it counts them"
        doubt(
            f"the column {columns.listed(needs)} looks like the users' needs, and is not read",
            f"name it with --demand if it has multiples of --rate{weight}",
            table.path,
        )
    names = [] if is_weighted else _other_numbers(table, used)
    if names and not any(map(columns.mentions_people, names)):  # those have raised a doubt
        warn(
            f"{table.path}: each {table.item} counts as 1 user; "
            f"--weight could name one of {columns.listed(names)}"
        )
    for kind in filter(found.__contains__, _NOT_OF_USERS):
        names = found[kind]
        warn(f"{table.path}: the column {columns.listed(names)} is not used: {_NOT_OF_USERS[kind]}")
    if table.geometry is not None and table.geometry.has_heights:
        warn(f"{table.path}: the heights of its shapes are not used: {_NOT_OF_USERS['altitude']}")


def doubt_unread_penalty(table: Table, used: Collection[int | None], penalty: object) -> None:
    """Doubt a column that is called a penalty, or has the name of the number given as `penalty`."""
    for name in (name for column, name in enumerate(table.names) if column not in used):
        if name == penalty and name.isdecimal():
            doubt(
                f"--penalty {name} is read as a number, though a column has this name",
                f"write {float(name)} for the number, or head the column with a word",
                table.path,
            )
        elif penalty is None and "penalty" in columns.words(name):
            doubt(
                f"the column {name!r} looks like a penalty, and is not read",
                f"give --penalty {_shell_word(name)}",
                table.path,
            )


def _other_numbers(table: Table, used: Collection[int | None]) -> list[str]:
    """Find the unread columns of numbers, other than ids and further coordinates."""
    return [
        name
        for column, name in enumerate(table.names)
        if column not in used
        and not (columns.is_label(name) or columns.is_coordinate(name))
        and table.is_numeric(column)
    ]


def _kind(table: Table, column: int) -> str | None:
    name = table.names[column]
    words = {*columns.words(name), "".join(columns.words(name))}
    if columns.is_coordinate(name) or (
        name and columns.is_id(name) and not words & _OF_TEXT["status"]
    ):
        return None
    kind = _kind_of_name(words, columns.stem_and_unit(name)[0])
    if kind is None:
        return None
    cells = table.cells.iloc[:SAMPLE_ROWS, column].dropna().astype(str)
    has_numbers = cells.str.match(r"\s*[-+]?[0.,]*[1-9]").any()
    # Housing units are counted, and a status may be 0 or 1.
    fits = {"unit": len(cells) and not has_numbers, "status": len(cells)}.get(kind, has_numbers)
    return kind if fits else None


def _kind_of_name(words: set[str], stem: str) -> str | None:
    for kind, known in (_OF_TEXT | _OF_NUMBERS).items():
        is_misspelt = len(kind) > 6 and difflib.get_close_matches(stem, [kind], cutoff=0.8)
        if words & known or stem == kind or is_misspelt:
            return kind
    return "max_users" if "max" in words and {"users", "load", "clients"} & words else None


def _shell_word(name: str) -> str:
    return name if name.replace("_", "").isalnum() else repr(name[:40])
