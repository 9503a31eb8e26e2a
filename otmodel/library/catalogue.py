"""The named instances. `index.csv` lists each with its sets and its checksum.

An instance with a TOML file beside the index is read from it. The name of any other is its recipe.
"""

import csv
import hashlib
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from otmodel.library.families import from_name
from otmodel.library.names import is_generated
from otmodel.problem.arrays import Floats, repeats
from otmodel.problem.channel import Channel
from otmodel.problem.equipment import EQUIPMENT, PER_UAV
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable

_IN_WHEEL = Path(__file__).with_name("instances")
FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "instances"

SETS = (
    "smoke",
    "paper",
    "association",
    "deployment",
    "selection",
    "rules",
    "uniform",
    "large",
    "peers",
    "hard",
    "costs",
    "coverage",
    "formation",
)


class IndexRow(NamedTuple):
    sets: tuple[str, ...]
    points: int
    uavs: int
    checksum: str


@cache
def entries() -> dict[str, IndexRow]:
    """Read the rows of the index, by name."""
    with (FOLDER / "index.csv").open(encoding="utf-8", newline="") as index:
        return {
            row["instance"]: IndexRow(
                tuple(row["sets"].split()), int(row["points"]), int(row["uavs"]), row["checksum"]
            )
            for row in csv.DictReader(index)
        }


def names(set_name: str | None = None) -> list[str]:
    """List the names of all instances, or of those in one set."""
    if set_name is not None and set_name not in SETS:
        raise unknown_name("set", set_name, SETS)
    return [name for name, entry in entries().items() if set_name in (None, *entry.sets)]


def load(name: str) -> Instance:
    """Load the library instance `name`, and verify it against its checksum."""
    if name not in entries():
        raise unknown_name("instance", name, entries())
    instance = _build(name)
    if checksum(instance) != entries()[name].checksum:
        raise InputError(f"'{name}' fails its checksum: this is not the published instance")
    return instance


def load_instance(name: str | Path, **keywords: Any) -> Instance:
    """Load the library instance `name`, or else that file, with the keywords of `read_instance`."""
    if isinstance(name, Path) or (name not in entries() and os.path.isfile(name)):  # noqa: PTH113
        return _read(Path(name), **keywords)
    if keywords:
        raise InputError(f"{', '.join(keywords)} applies to a file, and '{name}' is none")
    return load(name)


def is_name(name: str) -> bool:
    """Tell whether `name` is in the library, or has the form of a generated name."""
    return name in entries() or is_generated(name)


def named(name: str) -> Instance:
    """Load the library instance `name`, or else generate the one that the name describes."""
    return from_name(name) if is_generated(name) and name not in entries() else load(name)


def checksum(instance: Instance, precision: str = "<f4") -> str:
    """Compute a digest of all that defines the problem, whose channel is built in or a table.

    Single precision hides the last bit of a density, which differs between platforms.
    """
    users, fleet, radio = instance.users, instance.fleet, instance.radio
    channel = radio.channel if radio.is_geometric else Channel()
    assert isinstance(channel, Channel)
    words = (fleet.kind, str(radio.load_cost), channel.averaging)
    flags = (fleet.count, len(users), instance.split, fleet.common_altitude)
    link = (radio.rate, radio.noise, channel.c, channel.d, channel.los_db, channel.nlos_db)
    digest = hashlib.sha256(" ".join(words).encode())
    for numbers in (
        (*flags, *link, channel.exponent, *(fleet.altitude or ())),
        () if fleet.sites is None else _as_summed(instance, fleet.sites),
        fleet.bandwidth,
        fleet.max_users,
        users.xy,
        users.weights,
    ):
        digest.update(np.asarray(numbers).astype(precision).tobytes())
    for label, addition in _additions(instance):
        digest.update(label.encode() + np.asarray(addition).astype(precision).tobytes())
    return digest.hexdigest()[:16]


def _as_summed(instance: Instance, sites: Floats) -> Floats:
    """Lift a table's candidates at one place by 1, 2, ... nanometres, as stored checksums do."""
    fleet, lifted = instance.fleet, np.array(sites)
    if fleet.kind == "among" and not instance.radio.is_geometric:
        earlier, later = repeats(sites[fleet.new]), repeats(sites[fleet.new][::-1])[::-1]
        lifted[fleet.new, 2] += 1e-9 * (earlier + 1) * (earlier + later > 0)
    return lifted


def _additions(instance: Instance) -> Iterator[tuple[str, ArrayLike]]:
    """Yield only the additions that the instance uses, so that no published checksum changes."""
    users, fleet, channel = instance.users, instance.fleet, instance.radio.channel
    if users.has_demand:
        yield "demand", users.demand
    if isinstance(channel, LossTable):
        yield "losses", channel.losses
    if np.isfinite(fleet.max_power).any():
        yield "max_power", fleet.max_power
    if len(fleet.existing):
        yield "existing", fleet.existing
    if not fleet.airspace.is_open:
        yield "airspace", np.unique(fleet.airspace.edges, axis=0)
    for name in ("clearance", "min_separation", "backhaul_range", "gateways"):
        if (rule := getattr(fleet, name)) is not None:
            yield name, rule
    for name in PER_UAV:
        # The arrays of a fleet whose candidates differ hold only the best on offer.
        if fleet.site_equipment is not None or (
            name not in EQUIPMENT and fleet.of_sites(name).any()
        ):
            yield f"{name} of sites", fleet.of_sites(name)
    if fleet.congestion_points:
        yield "congestion_points", fleet.congestion_points
    if users.penalty is not None:
        yield "penalty", users.penalty
    if instance.leaves_out:
        yield "serve", instance.serve
    if instance.max_range is not None:
        yield "max_range", instance.max_range
    if instance.max_loss is not None:
        yield "max_loss", (instance.max_loss, instance.radio.frequency or 0.0)
    if not instance.criterion.is_cost:
        is_rate = instance.objective == "rate"
        yield f"objective {instance.criterion.name}", instance.radio.least_rate * is_rate


def _build(name: str) -> Instance:
    path = FOLDER / f"{name}.toml"
    return _read(path) if path.is_file() else from_name(name)


def _read(path: Path, **keywords: Any) -> Instance:
    from otmodel.io.instance_file import read_instance  # it loads pydantic

    return read_instance(path, **keywords)
