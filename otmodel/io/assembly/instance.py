"""The instance that a spec describes."""

from otmodel.io.assembly.fleet import fleet_of
from otmodel.io.assembly.radio import radio_of
from otmodel.io.geo.points import Reading
from otmodel.io.quantities import share
from otmodel.io.spec import InstanceSpec
from otmodel.problem.instance import Instance


def assemble(spec: InstanceSpec, reading: Reading) -> Instance:
    """The instance of `spec` for the users that were read."""
    with spec.taking() as ledger:
        with spec.taking("fleet"):
            fleet = fleet_of(spec.fleet, reading.users, spec.reading_of("fleet"))
        radio = radio_of(spec, reading, fleet)
        with spec.taking("fleet", "limits"):
            return Instance(
                reading.users,
                fleet,
                radio,
                bool(spec.split),
                spec.name or "",
                serve=1.0 if spec.serve is None else share(spec.serve),
                max_range=spec.max_range,
                max_loss=spec.max_loss,
                doubts=ledger.doubts,
            )
