"""Bounds on a user's function of (r, h), from a call with stand-ins for the arrays.

A stand-in holds an `Enclosure`, and numpy hands it every operation through `__array_ufunc__` and
`__array_function__`. What has no rule here is refused, as is every way to read a number out of a
stand-in. A refusal stands even if the function catches it.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from otmodel.problem import enclosures as rules
from otmodel.problem.arrays import Floats
from otmodel.problem.enclosures import Enclosure, both, constant, curve, opposite

Function = Callable[[Floats, Floats], ArrayLike]

# Integers are followed as floats, which is exact up to here.
LARGEST_INTEGER = 2.0**53
# The function is also called with the centre of one in this many rectangles.
COMPARED = 3

NO_RULE = "that cannot be followed on intervals"


class NotEnclosed(Exception):
    """A function cannot be bounded. The message is a clause such as "calls np.sort"."""


def enclose(function: Function, rectangles: Floats) -> Enclosure:
    """Enclose a function on n `rectangles`, or raise `NotEnclosed`.

    `rectangles[0]` has the n least and the n greatest r, and `rectangles[1]` has those of h.
    """
    call = _Call(rectangles.shape[2])
    with np.errstate(all="ignore"):
        r, h = (StandIn(call, rules.variable(a, b, axis)) for axis, (a, b) in enumerate(rectangles))
        try:
            found = call.enclosure(function(r, h))  # type: ignore[arg-type]
            low, high = rectangles[..., ::COMPARED].swapaxes(0, 1)
            # The sum of the two ends may overflow.
            values = np.asarray(function(*(low + (high - low) / 2)), dtype=float)
        except NotEnclosed:
            raise
        except Exception as error:
            raise NotEnclosed(call.refusal or f"fails on intervals ({error!r})") from error
        if call.refusal:
            raise NotEnclosed(call.refusal)
        found = Enclosure._make(np.broadcast_to(a, (*a.shape[:-1], call.size)) for a in found)
        # This proves nothing. It exposes noise, and code that tells stand-ins from arrays.
        if ((values < found.low[::COMPARED]) | (values > found.high[::COMPARED])).any():
            raise NotEnclosed("depends on more than r and h")
    return found


def as_floats(values: ArrayLike) -> Floats:
    """Convert `values` as `np.asarray` does, but let a stand-in pass."""
    if isinstance(values, StandIn):
        return values.astype(float, copy=False)  # type: ignore[no-any-return]
    return np.asarray(values, dtype=float)


class _Call:
    """One call of a function on `size` rectangles, with the first `refusal` that it met."""

    def __init__(self, size: int) -> None:
        self.size, self.refusal = size, ""

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or reason
        raise NotEnclosed(self.refusal)

    def enclosure(self, operand: Any) -> Enclosure:
        """Enclose a stand-in, a number, or an array that repeats one number."""
        if isinstance(operand, StandIn):
            if operand.call is not self:
                self.refuse("keeps arrays from one call to the next")
            return operand.enclosure
        if isinstance(operand, np.ndarray) and type(operand) is not np.ndarray:
            self.refuse(f"uses a {type(operand).__name__}")
        values = np.asarray(float(operand) if isinstance(operand, int) else operand)
        if values.shape not in ((), (1,), (self.size,)) or len(np.unique(values)) > 1:
            self.refuse("combines r or h with an array of other numbers")
        if not np.can_cast(values.dtype, np.float64):
            self.refuse(f"uses numbers of the type {values.dtype}")
        return constant(values.flat[0])

    def apply(self, numpy: Callable[..., Any], rule: Callable[..., Enclosure], *given: Any) -> Any:
        """Follow an operation by its `rule`. The result has the type that `numpy` gives it."""
        enclosures = [self.enclosure(operand) for operand in given]
        samples = [np.ones(1, a.dtype) if isinstance(a, StandIn) else a for a in given]
        with np.errstate(all="ignore"):
            dtype, found = numpy(*samples).dtype, rule(*enclosures)
        size = np.maximum(-found.low, found.high).max()
        is_exact = (dtype == np.int64 and size < LARGEST_INTEGER) or (
            dtype == np.bool_ and size <= 1
        )
        if not (dtype == np.float64 or is_exact):
            self.refuse(f"computes with numbers of the type {dtype}")
        return StandIn(self, found, dtype)


def _refusing(reason: str) -> Callable[..., NoReturn]:
    return lambda self, *_, **__: self.call.refuse(reason)


class StandIn(NDArrayOperatorsMixin):
    """A stand-in for an array, of which each entry may be anywhere in its rectangle."""

    ndim = 1

    def __init__(self, call: _Call, enclosure: Enclosure, dtype: Any = np.float64) -> None:
        self.call, self.enclosure, self.dtype = call, enclosure, np.dtype(dtype)
        self.size, self.shape = call.size, (call.size,)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Make a function that asks `isinstance` take the same branch as for an array."""
        return np.ndarray

    __array__ = _refusing("turns its input into a plain array, as np.asarray does")
    __bool__ = _refusing("branches on its input with if, and, or, min or max: use np.where")
    __float__ = __int__ = _refusing("takes single numbers, as math does: use numpy")
    __index__ = _refusing("picks entries of a plain array: use np.where")
    __getitem__ = __iter__ = _refusing("picks entries of an array: use np.where")

    def __len__(self) -> int:
        return self.size

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        self.call.refuse(f"makes a use of an array's {name} {NO_RULE}")

    def __setitem__(self, mask: Any, value: Any) -> None:
        if not (isinstance(mask, StandIn) and mask.dtype == np.bool_ and np.ndim(value) == 0):
            self.call.refuse("assigns to entries of an array: use np.where")
        self._overwrite(np.where(mask, value, self))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Any:
        name, (out, *_) = ufunc.__name__, options.pop("out", (None,))
        if method != "__call__" or options.keys() - {"where"} or not _has_rule(ufunc):
            name += "" if method == "__call__" else f".{method}"
            self.call.refuse(f"makes a call of {name} {NO_RULE}")
        found = self.call.apply(ufunc, UFUNCS[name], *given)
        if found.dtype == np.int64 and name in NOT_FOR_INTEGERS:
            self.call.refuse(f"calls {name} on integers")
        if out is None and not options:
            return found
        if not isinstance(out, StandIn):
            self.call.refuse("writes into a plain array: use np.where")
        return out._overwrite(np.where(options["where"], found, out) if options else found)

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> Any:
        try:
            return FUNCTIONS[function](self.call, *given, **options)
        except (KeyError, TypeError, AttributeError):
            self.call.refuse(f"makes a call of np.{function.__name__} {NO_RULE}")

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype) not in (self.dtype, np.float64):
            self.call.refuse(f"computes with numbers of the type {np.dtype(dtype)}")
        is_same = not copy and dtype == self.dtype
        return self if is_same else StandIn(self.call, self.enclosure, dtype)

    def copy(self) -> Any:
        return self.astype(self.dtype)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return _clip(self.call, self, min, max)

    def _overwrite(self, other: Any) -> "StandIn":
        """Take other values in place. No operation makes a view, so no other array changes."""
        if not np.can_cast(other.dtype, self.dtype):
            self.call.refuse(f"stores numbers of the type {other.dtype} as {self.dtype}")
        self.enclosure = other.enclosure
        return self


def _has_rule(ufunc: np.ufunc) -> bool:
    """Tell whether the ufunc is numpy's or scipy's of a known name, and not a namesake."""
    name = ufunc.__name__
    if name not in UFUNCS or ufunc is getattr(np, name, None):
        return name in UFUNCS
    from scipy import special  # slow to load, unless the function has done so

    return ufunc is getattr(special, name, None)


def _curve(f: Any, slope: rules.Unary, *domain: float) -> Callable[[Enclosure], Enclosure]:
    """Make the rule of a function, or of the one in `scipy.special` with the name `f`."""

    def value(x: Floats) -> Any:
        if not isinstance(f, str):
            return f(x)
        from scipy import special

        return getattr(special, f)(x)

    low, high = domain or (-np.inf, np.inf)
    return partial(curve, f=value, slope=slope, domain=(low, high))


def _either(x: Enclosure, y: Enclosure) -> Enclosure:
    return opposite(both(opposite(x), opposite(y)))


def _is_finite(x: Enclosure) -> Enclosure:
    return both(rules.less(constant(-np.inf), x), rules.less(x, constant(np.inf)))


LN2, LN10, ROOT_PI = math.log(2), math.log(10), math.sqrt(math.pi)

UFUNCS: dict[str, Callable[..., Enclosure]] = {
    "add": rules.add,
    "subtract": lambda x, y: rules.add(x, rules.negative(y)),
    "multiply": rules.multiply,
    "divide": rules.divide,
    "negative": rules.negative,
    "positive": lambda x: x,
    "reciprocal": lambda x: rules.divide(constant(1), x),
    "square": lambda x: rules.power(x, constant(2)),
    "hypot": rules.hypot,
    "arctan2": rules.arctan2,
    "maximum": rules.maximum,
    "minimum": rules.minimum,
    **dict.fromkeys(("power", "float_power"), rules.power),
    **dict.fromkeys(("absolute", "fabs"), _curve(np.abs, np.sign)),
    **dict.fromkeys(("degrees", "rad2deg"), _curve(np.degrees, lambda x: 0 * x + 180 / np.pi)),
    **dict.fromkeys(("radians", "deg2rad"), _curve(np.radians, lambda x: 0 * x + np.pi / 180)),
    "sqrt": _curve(np.sqrt, lambda x: 0.5 / np.sqrt(x), 0, np.inf),
    "cbrt": _curve(np.cbrt, lambda x: np.cbrt(x) ** -2 / 3),
    "exp": _curve(np.exp, np.exp),
    "expm1": _curve(np.expm1, np.exp),
    "exp2": _curve(np.exp2, lambda x: LN2 * np.exp2(x)),
    "exp10": _curve("exp10", lambda x: LN10 * 10**x),
    "log": _curve(np.log, lambda x: 1 / x, 0, np.inf),
    "log2": _curve(np.log2, lambda x: 1 / x / LN2, 0, np.inf),
    "log10": _curve(np.log10, lambda x: 1 / x / LN10, 0, np.inf),
    "log1p": _curve(np.log1p, lambda x: 1 / (1 + x), -1, np.inf),
    "sin": partial(rules.wave, f=np.sin, slope=np.cos, peak=np.pi / 2),
    "cos": partial(rules.wave, f=np.cos, slope=lambda x: -np.sin(x), peak=0),
    "tan": rules.tan,
    "arcsin": _curve(np.arcsin, lambda x: ((1 - x) * (1 + x)) ** -0.5, -1, 1),
    "arccos": _curve(np.arccos, lambda x: -(((1 - x) * (1 + x)) ** -0.5), -1, 1),
    "arctan": _curve(np.arctan, lambda x: 1 / (1 + x * x)),
    "sinh": _curve(np.sinh, np.cosh),
    "cosh": _curve(np.cosh, np.sinh),
    "tanh": _curve(np.tanh, lambda x: np.cosh(x) ** -2),
    "arcsinh": _curve(np.arcsinh, lambda x: 1 / np.hypot(1, x)),
    "expit": _curve("expit", lambda x: np.cosh(x / 2) ** -2 / 4),
    "erf": _curve("erf", lambda x: 2 / ROOT_PI * np.exp(-x * x)),
    "erfc": _curve("erfc", lambda x: -2 / ROOT_PI * np.exp(-x * x)),
    "ndtr": _curve("ndtr", lambda x: np.exp(-x * x / 2) / ROOT_PI / math.sqrt(2)),
    **{f.__name__: partial(rules.stairs, f=f) for f in (np.floor, np.ceil, np.rint, np.sign)},
    "less": rules.less,
    "less_equal": rules.less_equal,
    "greater": lambda x, y: rules.less(y, x),
    "greater_equal": lambda x, y: rules.less_equal(y, x),
    "equal": rules.equal,
    "not_equal": lambda x, y: opposite(rules.equal(x, y)),
    "isfinite": _is_finite,
    "isinf": lambda x: rules.equal(curve(x, np.abs, np.sign), constant(np.inf)),
    "isnan": lambda x: rules.truth(rules.NO, x.may_be_nan),
    "logical_and": both,
    "logical_or": _either,
    "logical_not": opposite,
    "bitwise_and": both,
    "bitwise_or": _either,
    "invert": opposite,
}
# On integers, these ufuncs do something else than their rules say.
NOT_FOR_INTEGERS = {"bitwise_and", "bitwise_or", "invert", "reciprocal"}


def _where(call: _Call, condition: Any, x: Any, y: Any) -> Any:
    return call.apply(np.where, rules.where, condition, x, y)


def _clip(call: _Call, a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    if named:
        return _clip(call, a, a_min, a_max).clip(**named)
    a = a.copy() if a_min is None else np.maximum(a, a_min)
    return a if a_max is None else np.minimum(a, a_max)


def _select(
    call: _Call, condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0
) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(call, condition, choice, default)
    return default


def _piecewise(call: _Call, x: Any, condlist: Any, funclist: Sequence[Any]) -> Any:
    """Follow `np.piecewise`, in which the last condition that holds decides."""
    conditions = [condlist] if isinstance(condlist, StandIn) else list(condlist)
    pieces = [piece(x.copy()) if callable(piece) else piece for piece in funclist]
    default = pieces.pop() if len(pieces) > len(conditions) else 0
    return x.copy()._overwrite(_select(call, conditions[::-1], pieces[::-1], default))


def _interp(call: _Call, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, values = np.asarray(xp, dtype=float), np.asarray(fp, dtype=float)
    if not (len(knots) > 1 and (np.diff(knots) > 0).all() and np.isfinite([knots, values]).all()):
        call.refuse("calls np.interp with knots that do not rise, or with inf")
    found = call.apply(np.float64, partial(rules.interpolate, knots=knots, values=values), x)
    found = found if left is None else np.where(x < knots[0], left, found)
    return found if right is None else np.where(x > knots[-1], right, found)


def _full_like(call: _Call, a: Any, fill_value: Any, dtype: Any = None) -> Any:
    filled = np.full(1, fill_value, a.dtype if dtype is None else dtype)
    return call.apply(np.copy, lambda x: x, filled)


def _unchanged(call: _Call, *arrays: Any) -> Any:
    if not all(isinstance(a, StandIn) for a in arrays):
        call.refuse("combines r or h with an array of other numbers")
    return arrays


FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: _clip,
    np.select: _select,
    np.piecewise: _piecewise,
    np.interp: _interp,
    np.full_like: _full_like,
    np.zeros_like: lambda call, a, dtype=None: _full_like(call, a, 0, dtype),
    np.ones_like: lambda call, a, dtype=None: _full_like(call, a, 1, dtype),
    np.broadcast_arrays: _unchanged,
    np.atleast_1d: lambda _, a: a,
    np.copy: lambda _, a: a.copy(),
    np.shape: lambda _, a: a.shape,
    np.ndim: lambda _, a: a.ndim,
}
