"""Arithmetic on what is known of a quantity throughout a rectangle of (r, h).

An enclosure is an interval and a plane with an error: interval and affine arithmetic together
(de Figueiredo and Stolfi, 2004). The interval copes with jumps and with inf. The plane's error is
of second order in the rectangle's size wherever the quantity is smooth, and it narrows the
interval.

What is enclosed is the number that numpy computes, since that is what scores a solution. The
rounding of +, × and / is monotone, so their intervals are exact. All else is rounded outward.
Callers silence numpy's warnings, as inf and NaN are expected here.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints

# Proof constants: the relative error of numpy's and scipy's functions is far below ROUNDING, and
# what underflow loses is far below TINY.
ROUNDING, TINY = 1e-12, 1e-280

Unary = Callable[[Floats], Floats]


class Enclosure(NamedTuple):
    """What holds for a quantity in each of n rectangles. Arrays of one entry stand for all n.

    It is in `low`..`high`, and within `error` of `middle` + `slopes`·ε, where ε runs from −1 to 1
    along each side. Or else it is NaN, if it `may_be_nan`. The sign of a zero decides that of a
    quotient, so `may_be_minus_zero` is tracked too.
    """

    low: Floats
    high: Floats
    middle: Floats
    slopes: Floats
    error: Floats
    may_be_nan: Bools
    may_be_minus_zero: Bools

    @property
    def swing(self) -> Floats:
        """How far the quantity can be from `middle`."""
        return np.asarray(np.abs(self.slopes).sum(axis=0) + self.error)

    @property
    def may_be_zero(self) -> Bools:
        return (self.low <= 0) & (self.high >= 0)

    @property
    def may_be_infinite(self) -> Bools:
        return np.isinf(self.low) | np.isinf(self.high)

    @property
    def may_have_sign(self) -> Bools:
        return (self.low < 0) | self.may_be_minus_zero


class Plane(NamedTuple):
    """The plane of an `Enclosure`, before its rounding is counted."""

    middle: Floats
    slopes: Floats
    error: Floats


NO = np.zeros(1, dtype=np.bool_)
NO_PLANE = Plane(np.zeros(1), np.zeros((2, 1)), np.full(1, np.inf))


def constant(value: float) -> Enclosure:
    values = np.full(1, value, dtype=np.float64)
    return _enclosure(values, values, NO_PLANE, np.isnan(values), np.signbit(values))


def variable(low: Floats, high: Floats, axis: int) -> Enclosure:
    """Enclose the coordinate that runs from `low` to `high` along side `axis`."""
    slopes = np.zeros((2, len(low)))
    slopes[axis] = (high - low) / 2
    return _enclosure(low, high, Plane((low + high) / 2, slopes, np.zeros(1)), NO, NO)


def truth(surely: Bools, possibly: Bools) -> Enclosure:
    """Enclose a condition, as a number that is 1 where it holds and 0 elsewhere."""
    return _enclosure(surely.astype(np.float64), possibly.astype(np.float64), NO_PLANE, NO, NO)


def less(x: Enclosure, y: Enclosure, is_less: Callable[..., Bools] = np.less) -> Enclosure:
    return truth(is_less(x.high, y.low) & ~x.may_be_nan & ~y.may_be_nan, is_less(x.low, y.high))


def less_equal(x: Enclosure, y: Enclosure) -> Enclosure:
    return less(x, y, np.less_equal)


def equal(x: Enclosure, y: Enclosure) -> Enclosure:
    return both(less_equal(x, y), less_equal(y, x))


def both(x: Enclosure, y: Enclosure) -> Enclosure:
    (x_surely, x_possibly), (y_surely, y_possibly) = _holds(x), _holds(y)
    return truth(x_surely & y_surely, x_possibly & y_possibly)


def opposite(x: Enclosure) -> Enclosure:
    surely, possibly = _holds(x)
    return truth(~possibly, ~surely)


def where(condition: Enclosure, x: Enclosure, y: Enclosure) -> Enclosure:
    """Enclose x where the condition holds, and y elsewhere. At a jump there is no plane."""
    surely, possibly = _holds(condition)
    flags = x.may_be_nan | y.may_be_nan, x.may_be_minus_zero | y.may_be_minus_zero
    hull = _enclosure(np.minimum(x.low, y.low), np.maximum(x.high, y.high), NO_PLANE, *flags)
    return _chosen(surely, x, _chosen(possibly, hull, y))


def maximum(x: Enclosure, y: Enclosure) -> Enclosure:
    chosen = where(truth(x.low >= y.high, x.high > y.low), x, y)
    flags = x.may_be_nan | y.may_be_nan, x.may_be_minus_zero | y.may_be_minus_zero
    plane = Plane(chosen.middle, chosen.slopes, chosen.error)
    return _enclosure(np.maximum(x.low, y.low), np.maximum(x.high, y.high), plane, *flags)


def minimum(x: Enclosure, y: Enclosure) -> Enclosure:
    least = negative(maximum(negative(x), negative(y)))
    return least._replace(may_be_minus_zero=x.may_be_minus_zero | y.may_be_minus_zero)


def negative(x: Enclosure) -> Enclosure:
    return Enclosure(-x.high, -x.low, -x.middle, -x.slopes, x.error, x.may_be_nan, x.may_be_zero)


def add(x: Enclosure, y: Enclosure) -> Enclosure:
    error = x.error + y.error + ROUNDING * (np.abs(x.middle) + x.swing)
    plane = Plane(x.middle + y.middle, x.slopes + y.slopes, error)
    may_be_nan = x.may_be_nan | y.may_be_nan | np.isnan(x.low + y.high) | np.isnan(x.high + y.low)
    may_be_minus_zero = x.may_be_minus_zero & y.may_be_minus_zero
    return _enclosure(x.low + y.low, x.high + y.high, plane, may_be_nan, may_be_minus_zero)


def multiply(x: Enclosure, y: Enclosure) -> Enclosure:
    if x is y:
        return power(x, constant(2))
    may_be_nan = (x.may_be_zero & y.may_be_infinite) | (x.may_be_infinite & y.may_be_zero)
    flags = may_be_nan | x.may_be_nan | y.may_be_nan, x.may_have_sign | y.may_have_sign
    return _enclosure(*_at_corners(np.multiply, x, y), _product(x, y), *flags)


def divide(x: Enclosure, y: Enclosure) -> Enclosure:
    # Adding 0.0 turns an end of −0.0 into the 0.0 that it stands for.
    ends = _at_corners(lambda a, b: a / (b + 0.0), x, y)
    may_be_nan = (x.may_be_zero & y.may_be_zero) | (x.may_be_infinite & y.may_be_infinite)
    flags = may_be_nan | x.may_be_nan | y.may_be_nan, x.may_have_sign | y.may_have_sign
    quotient = _enclosure(*ends, _product(x, power(y, constant(-1))), *flags)
    return _unbounded_where(y.may_be_zero & y.may_have_sign, quotient)


def power(x: Enclosure, y: Enclosure) -> Enclosure:
    """Enclose x^y. Only a constant whole exponent is followed to a negative base."""
    if (p := _value_of(y)) is not None:
        if p in (0, 1):
            return x if p else constant(1)
        domain = (-np.inf if p.is_integer() else 0.0, np.inf)
        found = curve(x, lambda v: (v + 0.0) ** p, lambda v: p * v ** (p - 1), domain)
        is_odd = p % 2 == 1
        # An odd power keeps the sign of a zero, and a fractional one is not NaN at −inf.
        found = found._replace(may_be_minus_zero=found.may_be_zero & x.may_have_sign & is_odd)
        if p == 0.5:  # numpy takes the square root
            found = found._replace(may_be_minus_zero=x.may_be_minus_zero)
        is_wild = x.may_be_zero & x.may_have_sign & (p < 0 and is_odd)
        return _unbounded_where(is_wild | ((x.low == -np.inf) & (not p.is_integer())), found)
    found = curve(multiply(y, curve(x, np.log, np.reciprocal, (0, np.inf))), np.exp, np.exp)
    if (base := _value_of(x)) is not None and base > 0 and base != 1:
        return found
    # There 0^0, 1^NaN and the like have values that the logarithm does not give.
    is_wild = found.may_be_nan | x.may_have_sign
    return _chosen(is_wild, ANYTHING, found)


def hypot(x: Enclosure, y: Enclosure) -> Enclosure:
    """Enclose √(x² + y²). Its Hessian's norm is the inverse of that distance."""
    x, y = curve(x, np.abs, np.sign), curve(y, np.abs, np.sign)
    low, high = _outward(*_at_corners(np.hypot, x, y))
    value, rest = np.hypot(x.middle, y.middle), (x.swing**2 + y.swing**2) / (4 * low)
    plane = _sum(value + rest, rest, (x.middle / value, x), (y.middle / value, y))
    return _enclosure(low, high, plane, x.may_be_nan | y.may_be_nan, NO)


def arctan2(y: Enclosure, x: Enclosure) -> Enclosure:
    """Enclose the angle of (x, y). Its Hessian's norm is the inverse of the squared distance."""
    is_smooth = (x.low > 0) | ~y.may_be_zero
    low, high = _at_corners(np.arctan2, y, x)
    ends = _outward(np.where(is_smooth, low, -math.pi), np.where(is_smooth, high, math.pi))
    nearest = np.hypot(np.clip(0, x.low, x.high), np.clip(0, y.low, y.high))
    rest = np.where(is_smooth, (np.hypot(x.swing, y.swing) / nearest) ** 2 / 2, np.inf)
    length = np.hypot(x.middle, y.middle)
    terms = (x.middle / length / length, y), (-y.middle / length / length, x)
    plane = _sum(np.arctan2(y.middle, x.middle), rest, *terms)
    return _enclosure(*ends, plane, x.may_be_nan | y.may_be_nan, y.may_have_sign)


def curve(
    x: Enclosure, f: Unary, slope: Unary, domain: tuple[float, float] = (-np.inf, np.inf)
) -> Enclosure:
    """Enclose f(x), where f and its `slope` are monotone on each side of 0 in the `domain`."""
    low, high = x.low.clip(*domain), x.high.clip(*domain)
    values = f(low), f(high), f(np.clip(0, low, high))
    is_outside = (x.low < domain[0]) | (x.high > domain[1])
    anchor = np.where((low < 0) & (high > 0), 0, x.middle)
    plane = _tangent(x, f, slope, np.where(is_outside, np.nan, anchor))
    ends = _outward(np.minimum.reduce(values), np.maximum.reduce(values))
    may_be_minus_zero = x.may_have_sign & np.signbit(f(np.full(1, -0.0)))
    return _enclosure(*ends, plane, x.may_be_nan | is_outside, may_be_minus_zero)


def wave(x: Enclosure, f: Unary, slope: Unary, peak: float) -> Enclosure:
    """Enclose the sine or the cosine f, which has a maximum at `peak`."""
    values = f(x.low), f(x.high)
    low = np.where(_passes(x, peak + math.pi, 2 * math.pi), -1, np.minimum(*values))
    high = np.where(_passes(x, peak, 2 * math.pi), 1, np.maximum(*values))
    # Around any anchor, the tangent is off by at most half of the squared step.
    plane = _sum(f(x.middle), x.swing**2 / 2, (slope(x.middle), x))
    is_bent_one_way = ~_passes(x, peak + math.pi / 2, math.pi)
    tangent = _tangent(x, f, slope, x.middle)
    plane = Plane(*(np.where(is_bent_one_way, *pair) for pair in zip(tangent, plane, strict=True)))
    low, high = _outward(low, high)
    flags = x.may_be_nan | x.may_be_infinite, x.may_be_minus_zero
    return _enclosure(low.clip(min=-1), high.clip(max=1), plane, *flags)


def tan(x: Enclosure) -> Enclosure:
    ends = _outward(np.tan(x.low), np.tan(x.high))
    anchor = np.where(_passes(x, 0, math.pi), np.where(np.abs(x.middle) < 1, 0, np.nan), x.middle)
    plane = _tangent(x, np.tan, lambda v: 1 + np.tan(v) ** 2, anchor)
    found = _enclosure(*ends, plane, x.may_be_nan | x.may_be_infinite, x.may_be_minus_zero)
    return _unbounded_where(_passes(x, math.pi / 2, math.pi), found)


def stairs(x: Enclosure, f: Unary) -> Enclosure:
    """Enclose a step function f that never falls, and that numpy computes exactly."""
    return _enclosure(f(x.low), f(x.high), NO_PLANE, x.may_be_nan, x.may_have_sign)


def interpolate(x: Enclosure, knots: Floats, values: Floats) -> Enclosure:
    """Enclose `np.interp`, for finite `values` at two or more rising `knots`."""
    first, last = np.searchsorted(knots, x.low, "left"), np.searchsorted(knots, x.high, "right")
    padded, has_knot = np.pad(values, (1, 2), "edge"), first < last

    def over(extreme: np.ufunc, table: Floats, start: Ints, stop: Ints) -> Floats:
        return np.asarray(extreme.reduceat(table, np.column_stack([start, stop]).ravel())[::2])

    ends = np.interp(x.low, knots, values), np.interp(x.high, knots, values)
    rounding = ROUNDING * over(np.maximum, np.abs(padded), first, last + 2)
    low, high = (
        extreme(extreme(*ends), np.where(has_knot, over(extreme, padded, first + 1, last + 1), end))
        for extreme, end in zip((np.minimum, np.maximum), ends, strict=True)
    )
    slope = np.pad(np.diff(values) / np.diff(knots), 1)[first]
    rest = np.where(has_knot, np.inf, rounding)
    plane = _sum(np.interp(x.middle, knots, values), rest, (slope, x))
    return _enclosure(
        low - rounding, high + rounding, plane, x.may_be_nan, np.signbit(values).any()
    )


def _enclosure(
    low: Floats, high: Floats, plane: Plane, may_be_nan: Bools, may_be_minus_zero: Bools | np.bool_
) -> Enclosure:
    """Count the plane's rounding, and narrow the interval by it. An end that is NaN is unknown.

    A plane that says less than the interval gives way to a level one. Its middle is always within
    the interval, if that is finite, so it can anchor a tangent.
    """
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    tilt, size = np.abs(plane.slopes).sum(axis=0), np.maximum(np.abs(low), np.abs(high))
    error = plane.error + ROUNDING * (np.abs(plane.middle) + tilt + plane.error + size) + TINY
    middle = plane.middle.clip(low, high)
    error = error + np.abs(middle - plane.middle)
    is_useful = error < (high - low) / 2
    low = np.where(is_useful, np.maximum(low, middle - tilt - error), low)
    high = np.where(is_useful, np.minimum(high, middle + tilt + error), high)
    return Enclosure(
        low,
        high,
        np.where(is_useful, middle, np.where(size < np.inf, low / 2 + high / 2, 0.0)),
        np.where(is_useful, plane.slopes, 0.0),
        np.where(is_useful, error, np.fmin(high / 2 - low / 2 + ROUNDING * size + TINY, np.inf)),
        may_be_nan,
        may_be_minus_zero & (low <= 0) & (high >= 0),
    )


ANYTHING = Enclosure(np.full(1, -np.inf), np.full(1, np.inf), *NO_PLANE, ~NO, ~NO)


def _chosen(mask: Bools, x: Enclosure, y: Enclosure) -> Enclosure:
    if not mask.any():
        return y
    return Enclosure._make(np.where(mask, *pair) for pair in zip(x, y, strict=True))


def _unbounded_where(mask: Bools, x: Enclosure) -> Enclosure:
    return _chosen(mask, ANYTHING._replace(may_be_nan=x.may_be_nan), x)


def _holds(x: Enclosure) -> tuple[Bools, Bools]:
    """Tell where x is surely true, and where possibly. As in numpy, all but 0 is true."""
    return ~x.may_be_zero, (x.low != 0) | (x.high != 0) | x.may_be_nan


def _value_of(x: Enclosure) -> float | None:
    """Return the finite number that x is in all the rectangles, if there is one."""
    is_constant = (x.low == x.high[0]).all() and (x.high == x.low).all() and not x.may_be_nan.any()
    return float(x.low[0]) if is_constant and np.isfinite(x.low[0]) else None


def _at_corners(f: Callable[..., Floats], x: Enclosure, y: Enclosure) -> tuple[Floats, Floats]:
    """Find the range of an f that is monotone in each argument. A NaN at a corner adds nothing."""
    values = [f(a, b) for a in (x.low, x.high) for b in (y.low, y.high)]
    return np.fmin.reduce(values), np.fmax.reduce(values)


def _outward(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Widen the ends by what a function's rounding may do. That never changes a sign."""
    return low * (1 - ROUNDING * np.sign(low)), high * (1 + ROUNDING * np.sign(high))


def _passes(x: Enclosure, phase: float, period: float) -> Bools:
    """Tell where x may take the value `phase`, give or take whole periods."""
    first, last = (x.low - phase) / period, (x.high - phase) / period
    margin = ROUNDING * (1 + np.abs(first) + np.abs(last))
    return np.asarray(~(np.ceil(first - margin) > last + margin))


def _sum(value: Floats, rest: Floats, *terms: tuple[Floats, Enclosure]) -> Plane:
    """Make the plane of `value` ± `rest` + Σ slope·(x − its middle), over the `terms`."""
    slopes, error = np.zeros((2, 1)), rest
    for slope, x in terms:
        slopes = slopes + slope * x.slopes
        error = error + np.abs(slope) * x.error + (ROUNDING * np.abs(slope) + TINY) * x.swing
    return Plane(value, slopes, error)


def _product(x: Enclosure, y: Enclosure) -> Plane:
    return _sum(x.middle * y.middle, x.swing * y.swing, (y.middle, x), (x.middle, y))


def _tangent(x: Enclosure, f: Unary, slope: Unary, anchor: Floats) -> Plane:
    """Make the plane of f(x), given that its `slope` is monotone on each side of the `anchor`.

    The distance of f from its tangent there is then greatest at the ends. An anchor of NaN gives
    no plane.
    """
    value, rate = f(anchor), slope(anchor)
    below, above = (f(end) - value - rate * (end - anchor) for end in (x.low, x.high))
    least, most = np.minimum(below, above).clip(max=0), np.maximum(below, above).clip(min=0)
    rounding = (ROUNDING * np.abs(rate) + TINY) * (np.abs(x.low) + np.abs(x.high))
    middle = value + rate * (x.middle - anchor) + (least + most) / 2
    return _sum(middle, (most - least) / 2 + rounding, (rate, x))
