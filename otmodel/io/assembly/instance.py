"""The instance that a spec describes, and its radio."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from otmodel.io.assembly.fleet import fleet_of
from otmodel.io.geo.points import Reading
from otmodel.io.spec import FORMULA, OWN_CHANNEL, OWN_OBJECTIVE, InstanceSpec, RadioSpec
from otmodel.io.typed_costs import name_or_breakpoints
from otmodel.problem.channel import Channel
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable
from otmodel.problem.objectives import criterion_of
from otmodel.problem.radio import Radio
from otmodel.problem.units import WATTS, WATTS_PER_HERTZ


def assemble(spec: InstanceSpec, reading: Reading) -> Instance:
    """Build the instance of `spec` for the users that were read."""
    users, rules = reading.users, spec.model_dump(include={"max_range", "max_loss"})
    rules["objective"] = objective = _objective(spec)
    is_optional = criterion_of(objective).leaves_out or users.penalty is not None
    if spec.serve is not None:
        # A bare 95 is not read as per cent, or a bare 1 would be ambiguous.
        if not (0 < spec.serve <= 1 or (spec.serve == 0 and is_optional)):
            raise InputError(
                "--serve takes a share above 0 and at most 1, such as 0.95 or 95%; "
                f"got {spec.serve:g}"
            )
        rules["serve"] = spec.serve
    with spec.taking() as ledger:
        with spec.taking("fleet"):
            fleet = fleet_of(spec.fleet, users, spec.reading_of("fleet"), objective == "uavs")
        radio = _radio_of(spec, reading, fleet)
        with spec.taking("fleet", "limits"):
            split, name = bool(spec.split), spec.name or ""
            return Instance(users, fleet, radio, split, name, **rules, doubts=ledger.doubts)


def _objective(spec: InstanceSpec) -> str:
    if spec.objective == OWN_OBJECTIVE:
        raise InputError(
            "a utility is a function in Python, which no file or flag can hold: give another "
            "--objective, or pose the instance in Python, where otmodel.evaluate checks a solution"
        )
    return "power" if spec.objective is None else spec.objective


def _radio_of(spec: InstanceSpec, reading: Reading, fleet: Fleet) -> Radio:
    if spec.radio.loss_table is None:
        with spec.taking("limits"):
            return _radio(spec.radio, _formula(spec.radio, reading))
    with spec.taking("loss_table"):
        return _radio(spec.radio, _table(spec, reading, fleet))


def _formula(spec: RadioSpec, reading: Reading) -> Channel | LossTable:
    if spec.loss_unit is not None:
        raise InputError("--loss-unit needs --loss-table")
    if spec.channel == OWN_CHANNEL and reading.losses is not None:
        if spec.exponent is not None or spec.averaging is not None:
            raise InputError("the instance has a loss table: to replace it, give --channel too")
        return LossTable(reading.losses, linear=True)
    if spec.channel == OWN_CHANNEL:
        raise InputError(
            "the channel was a function in Python, which a file cannot hold: give --channel, or "
            "pose the instance in Python, where otmodel.evaluate checks a solution"
        )
    named = "paper" if spec.channel is None else spec.channel
    channel = Channel.named(named) if isinstance(named, str) else Channel(*named)  # type: ignore
    return replace(channel, **spec.model_dump(include={"exponent", "averaging"}, exclude_none=True))


def _table(spec: InstanceSpec, reading: Reading, fleet: Fleet) -> LossTable:
    for name in FORMULA:
        if name in spec.radio.given():
            raise InputError(f"a loss table takes the formula's place: give it or --{name}")
    if reading.losses is not None and spec.radio.loss_table == spec.users.file:
        return LossTable(reading.losses, linear=True)
    from otmodel.io.loss_table import read_losses  # the readers load pandas
    from otmodel.io.readers.point_rows import KnownPoints

    if spec.users.resolution is not None:
        raise InputError("--resolution merges points, and a loss table has a row for each")
    kept = np.ones(len(reading.users), np.bool_) if reading.kept is None else reading.kept
    path = Path(str(spec.radio.loss_table))
    if not path.exists():
        raise InputError(f"{path}: no such file; --loss-table says where the table is")
    points = KnownPoints(reading.users, kept, spec.reading_of("loss_table"))
    return read_losses(path, points, fleet, spec.radio.loss_unit)


def _radio(spec: RadioSpec, channel: Channel | LossTable) -> Radio:
    settings = spec.model_dump(exclude={*FORMULA, "loss_table", "loss_unit"}, exclude_none=True)
    if isinstance(spec.load_cost, str):
        settings["load_cost"] = name_or_breakpoints(spec.load_cost)
    if isinstance(spec.noise, str):
        settings["noise"] = (WATTS_PER_HERTZ if spec.is_per_hertz else WATTS)(spec.noise, "--noise")
    return Radio(channel, **settings)
