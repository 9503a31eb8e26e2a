"""Quantities as people type them: a number, and perhaps one of the units of its kind.

A unit may be written in any case, except where the case has a meaning: a leading m is milli and M
mega, b is a bit and B a byte. So 1.8ghz is read, while 20mhz and 500Mb are refused.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from otmodel.problem.errors import InputError

# The unit starts after the last digit or point, so the e of 2e9 is no part of it.
_NUMBER_AND_UNIT = re.compile(r"(.*[\d.]|[+-]?inf(?:inity)?)\s*([^\d.]*)", re.S | re.I)
_FREE_OF_CASE = re.compile(r"[dD][bB]|(?!^M)[AC-Z]")
_HIGHEST_DECIBELS = 3000


@dataclass(frozen=True, eq=False)
class Quantity:
    """A kind of quantity, whose plain numbers count the unit `plain`.

    `units` has the size of each unit, and `levels` the size of 0 dB for each unit in decibels.
    """

    plain: str
    examples: str
    units: Mapping[str, float]
    levels: Mapping[str, float] = field(default_factory=dict)

    def __call__(self, text: str, what: str = "it") -> float:
        """Read the text as a plain number. A message calls the flag or the key `what`."""
        number, typed = self.split(text)
        with suppress(ValueError):
            return self.convert(float(number), typed)
        hint = ""
        for unit in (*self.units, *self.levels):
            if unit.lower() == _split(text)[1].lower() and not typed:
                hint = f": write {unit} if that is meant, since the case of m and b matters"
        raise InputError(
            f"{what} takes {self.plain}, or a unit as in {self.examples}; got {text!r:.40}{hint}"
        )

    def within(self, value: Any, what: str = "it") -> Any:
        """Read any text in a value or in its lists, and leave all else as it is."""
        if isinstance(value, list):
            return [self.within(each, what) for each in value]
        return self(value, what) if isinstance(value, str) else value

    def split(self, text: str) -> tuple[str, str]:
        """Split off a unit of this kind, in its usual spelling. Without one, the unit is empty."""
        number, typed = _split(text)
        for unit in (*self.units, *self.levels):
            if _folded(unit) == _folded(typed):
                return number, unit
        return text, ""

    def convert(self, number: float, unit: str) -> float:
        """Convert a number of this `unit` to a plain one."""
        if unit in self.levels:
            ratio = math.inf if number > _HIGHEST_DECIBELS else 10 ** (number / 10)
            return ratio * self.levels[unit]
        # In decimals, 1.1km is exactly 1100.
        return float(Decimal(str(number)) * Decimal(str(self.units[unit]))) if unit else number


def has_unit(text: str) -> bool:
    """Tell whether the text is a number with a unit of any kind, in any case."""
    number, typed = _split(text)
    known = {unit.lower() for kind in _KINDS for unit in (*kind.units, *kind.levels)}
    return typed.lower() in known and re.fullmatch(r"[\d.eE+-]+", number) is not None


def _split(text: str) -> tuple[str, str]:
    match = _NUMBER_AND_UNIT.fullmatch(text.strip())
    return (text, "") if match is None else (match[1], unicodedata.normalize("NFKC", match[2]))


def _folded(unit: str) -> str:
    return _FREE_OF_CASE.sub(lambda letters: letters[0].lower(), unit)


def _multiples(*units: str) -> dict[str, float]:
    sizes = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
    return {prefix + unit: size for unit in units for prefix, size in sizes.items()}


HERTZ = Quantity("hertz", "20MHz or 1.8GHz", _multiples("Hz"))
BIT_RATE = Quantity("bit/s", "500kbit/s or 2Mbps", _multiples("bit/s", "b/s", "bps"))
METRES = Quantity(
    "metres",
    "1.5km or 400ft",
    {
        **dict.fromkeys(("m", "metres", "meters"), 1.0),
        **dict.fromkeys(("km", "kilometres", "kilometers"), 1000.0),
        **dict.fromkeys(("ft", "feet", "foot"), 0.3048),
        **dict.fromkeys(("ftus", "usft"), 1200 / 3937),
        **dict.fromkeys(("mi", "miles"), 1609.344),
        **dict.fromkeys(("yd", "yards"), 0.9144),
        **{"cm": 0.01, "mm": 0.001, "nmi": 1852.0},
    },
)
# No radio has a megawatt, so MW is refused as a slip for mW.
WATTS = Quantity(
    "watts",
    "5W, 500mW or 30dBm",
    {"W": 1.0, "kW": 1e3, "mW": 1e-3, "uW": 1e-6, "μW": 1e-6, "nW": 1e-9, "pW": 1e-12},
    {"dBW": 1.0, "dBm": 1e-3},
)
WATTS_PER_HERTZ = Quantity(
    "W/Hz",
    "1e-17W/Hz or -135dBm/Hz",
    {f"{unit}/Hz": size for unit, size in WATTS.units.items()},
    {f"{unit}/Hz": size for unit, size in WATTS.levels.items()},
)
DECIBELS = Quantity("decibels", "7dB", {"dB": 1.0})
GAIN = Quantity("decibels", "5dB or 5dBi", {"dB": 1.0, "dBi": 1.0})
SECONDS = Quantity("seconds", "90s, 5min or 2h", {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0})
GIGABYTES = Quantity(
    "gigabytes",
    "500MB or 4GiB",
    {unit: size / 1e9 for unit, size in _multiples("B").items()}
    | {f"{prefix}iB": 1024**power / 1e9 for power, prefix in enumerate("KMGT", 1)},
)
SHARE = Quantity("a share", "1% or 95%", {"%": 0.01})

_KINDS = (HERTZ, BIT_RATE, METRES, WATTS, WATTS_PER_HERTZ, GAIN, SECONDS, GIGABYTES, SHARE)
