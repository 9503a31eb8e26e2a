"""The runs of a benchmark."""

import hashlib
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from otmodel.check.certificate import uncovered_because
from otmodel.formulations.registry import is_restriction
from otmodel.io.source import Source
from otmodel.io.spec import InstanceSpec
from otmodel.library import catalogue
from otmodel.methods.method_spec import method_specs, require_distinct, require_options
from otmodel.methods.registry import PROVING_METHODS
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.objectives import Criterion
from otmodel.problem.options import Options
from otmodel.problem.pairs import require_table_fits
from otmodel.solvers.trust import doubted_options, warn_of_doubted


@dataclass(frozen=True, eq=False)
class Case:
    """An instance to run. A named one travels by its name; any `own` one is sent whole.

    `own_source` is where an own one came from, if it was read.
    """

    name: str
    own: Instance | None = None
    own_source: Source | None = None

    @property
    def source(self) -> Source | None:
        """The source that a result file records, so that `check` and `plot` need no flags."""
        return Source(self.name, InstanceSpec()) if self.own is None else self.own_source

    @property
    def is_published(self) -> bool:
        """Whether the case is an instance of the library, unchanged."""
        return self.own is None and self.name in catalogue.entries()

    def load(self) -> Instance:
        return self.own or catalogue.named(self.name)

    @property
    def fleet(self) -> Fleet:
        return self._outline[0]

    @property
    def criterion(self) -> Criterion:
        return self._outline[1]

    @property
    def is_certifiable(self) -> bool:
        """Whether a certificate can cover the whole problem."""
        return self._outline[2]

    @cached_property
    def _outline(self) -> tuple[Fleet, Criterion, bool]:
        """What is often asked of the instance, whose users are too large to keep."""
        instance = self.load()
        is_covered = not instance.fleet.can_move or uncovered_because(instance) is None
        return instance.fleet, instance.criterion, is_covered

    @cached_property
    def checksum(self) -> str:
        if self.is_published:
            return catalogue.entries()[self.name].checksum
        return catalogue.checksum(self.load(), "<f4" if self.own is None else "<f8")


@dataclass(frozen=True)
class Limits:
    """A run fails past `memory` bytes, or `grace` seconds after its time limit."""

    memory: float
    grace: float

    def __post_init__(self) -> None:
        if not (self.memory > 0 and self.grace >= 0):
            raise InputError("the memory limit must be positive, and the grace 0 or more seconds")


@dataclass(frozen=True, eq=False)
class PlannedRun:
    """One solve, with the `options` that were given. With `is_bound`, it is its case's bound.

    With `certify`, its bound is the one that the checker derives from a certificate.
    """

    case: Case
    label: str
    options: dict[str, Any] = field(repr=False)
    is_bound: bool = False
    certify: bool = False

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `solve`.

        A method's run bounds free positions only if told to.
        """
        return {"prove": None if self.is_bound else False} | self.options

    @property
    def seeks_proof(self) -> bool:
        """Whether the run's method gives a bound for this case.

        If not, it counts as a heuristic.
        """
        method, arguments = self.options["method"], self.arguments
        if method not in PROVING_METHODS or is_restriction(arguments.get("formulation")):
            return False
        return not self.case.fleet.can_move or arguments["prove"] is not False

    def certified(self) -> "PlannedRun":
        """Return this run with `certify` set, if a certificate can cover its bound."""
        return replace(self, certify=self.seeks_proof and self.case.is_certifiable)

    @property
    def time_limit(self) -> float:
        return Options(**self.options).time_limit

    @cached_property
    def code(self) -> str:
        """A digest of the files that the run's own method and formulation are named by."""
        names = (self.options.get(option) for option in ("method", "formulation"))
        own = [name.partition(":")[0] for name in names if isinstance(name, str) and ":" in name]
        files = (getattr(sys.modules.get(module), "__file__", None) for module in own)
        texts = (Path(file).read_bytes() for file in files if file and Path(file).is_file())
        return hashlib.sha256(b"".join(texts)).hexdigest()[:12]

    @cached_property
    def key(self) -> str:
        """A file name that changes with the instance's content and with every option."""
        identity = (self.case.name, self.case.checksum, self.label, sorted(self.options.items()))
        digest = hashlib.sha256(
            (repr(identity) + " certified" * self.certify).encode()
        ).hexdigest()[:12]
        words = (self.case.name[-60:], self.label[:60], f"s{self.options['seed']}", digest)
        return re.sub(r"[^A-Za-z0-9_-]", "-", "_".join(words))


def plan(
    cases: Sequence[Case], methods: Iterable[str], seeds: Sequence[int], **options: Any
) -> list[PlannedRun]:
    """Plan a run for every case, method and seed. A method's own options override `options`."""
    require_distinct("instance", [case.name for case in cases])
    require_distinct("seed", list(map(str, seeds)))
    specs = method_specs(methods)
    if not (cases and specs and seeds):
        raise InputError("a benchmark needs at least one instance, one method and one seed")
    for case in cases:
        if case.own is not None:  # A generated name is refused as it is loaded.
            require_table_fits(case.own)
    for seed in seeds:
        require_options(options | {"seed": seed})
    for spec in specs:
        # Nobody would see this warning from a run's own process.
        if spec.options["method"] in PROVING_METHODS:
            solver = (options | spec.options).get("solver", "highs")
            warn_of_doubted(doubted_options(solver, options.get("solver_options", {})))
    return [
        PlannedRun(case, spec.label, options | spec.options | {"seed": seed})
        for case in cases
        for spec in specs
        for seed in seeds
    ]
