"""Values that may be typed as text: a power with its unit, a share in per cent, breakpoints."""

import re
from contextlib import suppress

from otmodel.problem.errors import InputError

_POWER = re.compile(r"(.*?)\s*((?i:dBm|dBW|kW|W)|m[Ww]|)", re.S)
_WATTS = {"": 1.0, "w": 1.0, "mw": 1e-3, "kw": 1e3, "dbw": 1.0, "dbm": 1e-3}


def split_power(text: str) -> tuple[str, str]:
    """The number and the unit, which may be empty."""
    match = _POWER.fullmatch(text.strip())
    assert match is not None
    return match[1], match[2].lower()


def in_watts(number: float, unit: str) -> float:
    if unit.startswith("db"):
        number = float("inf") if number > 3000 else 10 ** (number / 10)
    return number * _WATTS[unit]


def watts(power: float | str, flag: str) -> float:
    """Convert a power such as 5, "5W", "500mW" or "37dBm" to watts."""
    if not isinstance(power, str):
        return power
    number, unit = split_power(power)
    try:
        return in_watts(float(number), unit)
    except ValueError:
        raise InputError(
            f"{flag} takes watts, or a unit as in 5W, 500mW or 30dBm; got {power!r:.40}"
        ) from None


def number_or_column(penalty: str) -> float | str:
    """Read a penalty such as "0.5", "2mW" or "inf" as watts. Other text is a column's name."""
    with suppress(InputError):
        return watts(penalty, "--penalty")
    return penalty


def share(given: float | str, may_be_none: bool) -> float:
    """Read a share such as 0.95 or "95%". A bare 95 is refused, or a bare 1 would be ambiguous."""
    text = str(given).strip()
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = float("nan")
    if not (0 < value <= 1 or (value == 0 and may_be_none)):
        raise InputError(
            f"--serve takes a share above 0 and at most 1, such as 0.95 or 95%; got {text:.40}"
        )
    return value


def name_or_breakpoints(load_cost: str) -> str | list[list[float]]:
    """Read text such as "0:0,10:1,20:5" as pairs (load, cost), and leave a name as it is."""
    if not any(mark in load_cost for mark in ":,"):
        return load_cost
    return _breakpoints(load_cost, "--load-cost takes a name")


def congestion_of(text: str) -> list[float] | list[list[float]]:
    """Read text such as "0.1,0.02" as the pair (a, b), or "0:0,10:1,20:5" as breakpoints."""
    with suppress(ValueError):
        linear, square = map(float, text.split(","))
        return [linear, square]
    points = _breakpoints(text, "--congestion takes A,B for A·M + B·M²")
    # As a list, two other breakpoints would be read as a pair (a, b) of lists.
    if len(points) == 2 and any(points[0]):
        raise InputError(f"the breakpoints of --congestion must start at 0:0; got {text!r:.60}")
    return unambiguous(points)


def unambiguous(breakpoints: list[list[float]]) -> list[float] | list[list[float]]:
    """Restate one line from 0 as a pair (a, b), since it reads like the lists of two UAVs."""
    match breakpoints:
        case [[0, 0], [load, cost]] if load > 0:
            return [cost / load, 0.0]
    return breakpoints


def _breakpoints(text: str, other_form: str) -> list[list[float]]:
    try:
        pairs = [part.split(":") for part in text.split(",")]
        return [[float(load), float(cost)] for load, cost in pairs]
    except ValueError:
        raise InputError(
            f"{other_form}, or pairs LOAD:COST as in 0:0,10:1,20:5; got {text!r:.60}"
        ) from None
