"""Enclosures of users' functions, against dense samples, and the functions that get none."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from otmodel.problem import tracing
from otmodel.problem.extremes import least_value
from otmodel.problem.tracing import NotEnclosed, enclose
from tests.link_functions import LINKS

FUNCTIONS = {name: getattr(link, "path_loss", link) for name, link in LINKS.items()}
UFUNCS = [getattr(np, name, None) or getattr(special, name) for name in tracing.UFUNCS]
NUMBERS = (0.0, -0.0, 1.0, -1.0, 2.0, 3.0, -2.0, 0.5, -0.5, 10.0, 2.7, 1e-200, 1e16, 1e200, np.inf)


def masked(x, y):
    x = x.copy()
    x[x > y] = np.inf
    return x


# Each with its number of arguments.
OPERATIONS = [
    *((f, f.nin) for f in UFUNCS if f.__name__ not in tracing.NOT_FOR_INTEGERS),
    *3 * [(f, 2) for f in (np.add, np.subtract, np.multiply, np.divide, np.power)],
    (np.reciprocal, 1),
    (np.where, 3),
    (np.clip, 3),
    (masked, 2),
    (lambda x: x * x, 1),
    *((lambda x, p=p: x**p, 1) for p in (2, 3, -1, -2, 0.5, -0.5, 1.5)),
    (lambda x, y, z: np.where((x < y) & ~(y < z) | (x == z), x, z), 3),
    (lambda x, y, z: np.select([x < y, x < z], [y, z], 2), 3),
    (lambda x, y: np.piecewise(x, [x < y, x < 1], [np.exp, 3]), 2),
    (lambda x: np.interp(x, [-1, 0, 0.5, 3], [2, 0, -4, 9]), 1),
    (lambda x: np.interp(x, [0, 1], [2, 1], left=np.inf, right=-3), 1),
]


def random_function(rng):
    """A few operations, each on r, h, numbers and the results before it."""
    steps = []
    for known in range(2, 2 + rng.integers(1, 6)):
        operation, count = OPERATIONS[rng.integers(len(OPERATIONS))]
        choices = [known - 1, *rng.integers(known + 1, size=count - 1)]
        steps.append((operation, rng.permutation(choices), rng.choice(NUMBERS)))

    def function(r, h):
        values = [h - 1, r] if steps[0][2] > 1 else [r, h - r]
        for operation, choices, number in steps:
            known = [*values, np.full_like(r, number)]
            values.append(operation(*(known[choice] for choice in choices)).astype(float))
        return values[-1]

    return function


def random_rectangles(rng, scale, count=40):
    """Of all sizes, some with sides of no length, and some that end at round numbers."""
    starts = scale * 10 ** rng.uniform(-2, 1, (2, count))
    sides = starts * 10 ** rng.uniform(-4, 1, count) * (rng.random((2, count)) < 0.9)
    ends = np.stack([starts, starts + sides], axis=1)
    return np.where(rng.random((2, 1, count)) < 0.3, np.rint(ends), ends)


def assert_encloses(function, rectangles, rng):
    found = enclose(function, rectangles)
    shares = rng.uniform(-0.2, 1.2, (2, 60, 1)).clip(0, 1)
    shares[:, :10] = np.rint(4 * shares[:, :10]) / 4
    low, high = rectangles[:, :1], rectangles[:, 1:]
    places = (low + shares * (high - low)).clip(low, high)
    with np.errstate(all="ignore"):
        values = function(*places.reshape(2, -1).copy()).reshape(places.shape[1:])
        steps = np.nan_to_num((2 * (places - low) - (high - low)) / (high - low))
        off = np.abs(values - found.middle - (found.slopes[:, None] * steps).sum(axis=0))
    assert not ((values < found.low) | (values > found.high) | (off > found.error)).any()
    assert not (np.isnan(values) & ~found.may_be_nan).any()
    assert not ((values == 0) & np.signbit(values) & ~found.may_be_minus_zero).any()


@settings(max_examples=60)
@given(st.integers(0, 10**9))
def test_any_composition_of_the_rules_is_enclosed(seed):
    rng = np.random.default_rng(seed)
    for _ in range(10):
        assert_encloses(random_function(rng), random_rectangles(rng, rng.choice([1, 1, 100])), rng)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_researchers_function_is_enclosed_with_an_error_of_second_order(name):
    function, rng = FUNCTIONS[name], np.random.default_rng(0)
    assert_encloses(function, random_rectangles(rng, 300, 400), rng)
    centre = np.array([200.0, 420.0])[:, None, None]
    wide, narrow = enclose(function, centre + np.outer([-1, 1], [1, 0.1])).error
    assert narrow < wide / 90
    assert narrow < 1e-4 * function(*centre[:, 0])[0]


def test_a_change_in_place_reaches_every_name_of_the_array():
    def function(r, h):
        same, other = r, r.copy()
        r += h
        np.divide(same, other, out=h, where=other > 1)
        return same - other + h

    assert_encloses(function, random_rectangles(rng := np.random.default_rng(0), 1), rng)


def test_a_function_takes_the_branch_for_arrays():
    found = enclose(lambda r, h: 1.0 if isinstance(r, np.ndarray) else 2.0, np.ones((2, 2, 3)))
    assert (found.high == 1).all()


def with_a_fallback(r, h):
    with contextlib.suppress(Exception):
        return np.where(np.asarray(r) == 123.456, 0.0, r)
    return r


def filled_by_a_mask(r, h):
    loss = np.full(r.shape, np.inf)
    loss[r < h] = 1.0
    return loss


def truncated(r, h):
    loss = np.where(r < h, 1, 2)
    loss[r > 5] = 2.5
    return loss


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda r, h: np.asarray(r) + h, "plain array"),
        (np.vectorize(math.hypot), "plain array"),
        (with_a_fallback, "plain array"),
        (filled_by_a_mask, "plain array"),
        (lambda r, h: h * math.exp(r), "single numbers"),
        (lambda r, h: r if r > h else h, "branches"),
        (lambda r, h: np.array([x + 1 for x in r]), "picks entries"),
        (lambda r, h: r / r.max(), "array's max"),
        (lambda r, h: r - np.mean(r), "np.mean"),
        (lambda r, h: np.maximum.accumulate(r), "maximum.accumulate"),
        (lambda r, h: special.j1(r), "j1"),
        (lambda r, h: np.frompyfunc(math.exp, 1, 1)(r), "exp"),
        (lambda r, h: np.exp(r, dtype=np.float32), "exp"),
        (lambda r, h: r.astype(int), "int64"),
        (lambda r, h: np.exp(r < h), "float16"),
        (lambda r, h: np.where(r < h, 10, 20) ** 30, "int64"),
        (lambda r, h: ~np.where(r < h, 1, 0), "integers"),
        (truncated, "stores"),
        (lambda r, h: np.abs(r + 1j * h), "complex"),
        (lambda r, h: r * np.random.default_rng(0).random(r.shape), "other numbers"),
        (lambda r, h: r * len(r), "more than r and h"),
        (lambda r, h: r if type(r) is np.ndarray else 2 * r, "more than r and h"),
        (lambda r, h: np.interp(r, [1, 0], [1, 2]), "knots"),
    ],
)
def test_a_function_that_cannot_be_followed_is_refused_with_its_reason(function, reason):
    with pytest.raises(NotEnclosed, match=reason):
        enclose(function, random_rectangles(np.random.default_rng(0), 10))


def test_the_least_value_finds_a_narrow_dip_far_away():
    def function(r, h):
        return 5 + np.abs(h - 130) - 4 * np.exp(-(((r - 3e7) / 1e4) ** 2))

    assert 0.99 < least_value(function, 1000, (100, 200)) <= 1
    assert 4.99 < least_value(function, 4e7, (100, 200)) <= 5
