"""How to solve: the choices that leave the problem itself unchanged."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from otmodel.problem.arguments import require_flag, require_number, require_type
from otmodel.problem.errors import InputError, unknown_name

LOCATION_RULES = ("exact", "centroid", "newton")

# Rounding and the solvers' tolerances leave nothing finer provable.
SMALLEST_GAP = 1e-9


def available_cores() -> int:
    """Count the cores that this process may use, within its affinity mask and its CPU quota."""
    from loky import cpu_count

    return int(cpu_count())


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `solve`, checked. `formulation` is a name, an object or None."""

    method: str = "exact"
    formulation: Any = None
    solver: str = "highs"
    reduce: bool = True
    pieces: int | None = None
    loads: tuple[float, ...] | None = None
    location: str = "exact"
    gap: float = 1e-4
    time_limit: float = 60.0
    prove: bool | None = None
    seed: int = 0
    threads: int = field(default_factory=available_cores)
    strengthen: bool = False
    tee: bool = False
    solver_options: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        require_number("the gap", self.gap)
        require_number("the time limit", self.time_limit)
        require_type("the solver", self.solver, str)
        require_type("the solver options, by name,", self.solver_options, Mapping)
        for flag in ("reduce", "strengthen", "tee", *(() if self.prove is None else ("prove",))):
            require_flag(flag, getattr(self, flag))
            vars(self)[flag] = bool(getattr(self, flag))
        for load in () if self.loads is None else self.loads:
            require_number("each load", load)
        if not 0 <= self.gap < 1:
            raise InputError(f"the gap must be at least 0 and below 1; got {self.gap:g}")
        if math.isnan(self.time_limit) or self.time_limit < 0:
            raise InputError(f"the time limit must be 0 or more seconds; got {self.time_limit:g}")
        if self.location not in LOCATION_RULES:
            raise unknown_name("location rule", self.location, LOCATION_RULES)
        _require_whole("the seed", self.seed, 0, 2**63 - 1)
        _require_whole("the number of threads", self.threads, 1, 1024)
        if self.pieces is not None:
            _require_whole("the number of pieces", self.pieces, 1, 10_000)
        # Solvers and JSON take Python's own numbers, and not all of NumPy's.
        vars(self).update(
            gap=max(float(self.gap), SMALLEST_GAP),
            time_limit=float(self.time_limit),
            seed=int(self.seed),
            threads=int(self.threads),
            pieces=self.pieces and int(self.pieces),
            solver_options={
                str(name): value.item() if isinstance(value, np.generic) else value
                for name, value in self.solver_options.items()
            },
        )


def as_loads(loads: Iterable[float] | None) -> tuple[float, ...] | None:
    """A caller's `loads`, in the form that `Options` takes."""
    if not isinstance(loads, Iterable | None):
        raise InputError(f"the loads must be a number for each UAV, not {type(loads).__name__}")
    return None if loads is None else tuple(loads)


def _require_whole(what: str, value: int, low: int, high: int) -> None:
    if not isinstance(value, Integral) or not low <= value <= high:
        raise InputError(f"{what} must be a whole number in {low}..{high}; got {value}")
