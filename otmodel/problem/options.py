"""How to solve: the choices that leave the problem itself unchanged.

Each option is stated once, as a field of `Options`. The keywords of `solve`, the flags, a method's
own options and the options in a result file all come from these fields. It is a plain dataclass,
which pydantic reads from a file, so that a solve from Python need not load pydantic.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Annotated, Any, TypeVar

import numpy as np

from otmodel.problem.arguments import require_flag, require_number, require_type
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.flags import Flag, flags_of
from otmodel.problem.units import SECONDS, SHARE

LOCATION_RULES = ("exact", "centroid", "newton")

# Rounding and the solvers' tolerances leave nothing finer provable.
SMALLEST_GAP = 1e-9
# The options that only a Pyomo model reads.
OF_THE_MODEL = ("formulation", "solver", "reduce", "pieces", "strengthen", "solver_options", "tee")

Function = TypeVar("Function", bound=Callable[..., Any])
_flag = partial(Flag, "Solving")


def available_cores() -> int:
    """Count the cores that this process may use, within its affinity mask and its CPU quota."""
    from loky import cpu_count

    return int(cpu_count())


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `solve`, checked. `formulation` is a name, an object or None.

    None for `threads` or `solver_options` asks for the default.
    """

    method: Annotated[str, _flag("NAME", "See `list methods`, or module:name.")] = "exact"
    formulation: Annotated[Any, _flag("NAME", "See `list formulations`, or module:name.")] = None
    solver: Annotated[str, _flag("NAME", "For Pyomo models.")] = "highs"
    reduce: Annotated[
        bool, _flag(None, "Shrink the model by bounds.", "reduce", "--reduce/--no-reduce")
    ] = True
    pieces: Annotated[
        int | None, _flag("N", "Tangents or intervals in the first linearisation.")
    ] = None
    loads: Annotated[
        tuple[float, ...] | None, _flag("M1,M2,...", "Each UAV's load, for fixed-load models.")
    ] = None
    location: Annotated[str, _flag("NAME", "exact, centroid or newton.")] = "exact"
    gap: Annotated[float, _flag("G", "Relative gap to prove.", quantity=SHARE)] = 1e-4
    time_limit: Annotated[float, _flag("S", "Wall seconds.", quantity=SECONDS)] = 60.0
    prove: Annotated[
        bool | None,
        _flag(
            None, "Free positions: push the bound to --gap, or skip it.", "2%", "--prove/--no-prove"
        ),
    ] = None
    seed: Annotated[int, _flag("N", "Of the random choices.")] = 0
    threads: Annotated[int, _flag("N", "Cores to use.", "all")] = field(
        default_factory=available_cores
    )
    strengthen: Annotated[
        bool, _flag(None, "Give a named formulation the fixing and the cuts.")
    ] = False
    tee: Annotated[bool, _flag(None, "Show the solver's own log.", name="--solver-log")] = False
    solver_options: Annotated[
        Mapping[str, Any],
        _flag("NAME=VALUE", "For the solver.", name="--solver-option", repeats=True),
    ] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        vars(self).update(
            loads=as_loads(self.loads),
            threads=available_cores() if self.threads is None else self.threads,
            solver_options={} if self.solver_options is None else self.solver_options,
        )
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


OPTION_FLAGS = flags_of(Options)


def with_option_keywords(function: Function) -> Function:
    """Spell out the `**options` of `function` in its signature, for `help` and for completion."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    others = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=getattr(Options, name, None),
            annotation=hint.__origin__,
        )
        for name, hint in inspect.get_annotations(Options).items()
        if name not in signature.parameters
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *others])
    return function


def as_loads(loads: Iterable[float] | None) -> tuple[float, ...] | None:
    """Convert a caller's `loads` to the tuple that `Options` holds."""
    if not isinstance(loads, Iterable | None):
        raise InputError(f"the loads must be a number for each UAV, not {type(loads).__name__}")
    return None if loads is None else tuple(loads)


def _require_whole(what: str, value: int, low: int, high: int) -> None:
    if not isinstance(value, Integral) or not low <= value <= high:
        raise InputError(f"{what} must be a whole number in {low}..{high}; got {value}")
