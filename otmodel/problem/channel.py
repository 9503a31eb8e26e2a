"""The air-to-ground channel: mean path loss by ground distance and altitude."""

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arguments import require_number
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.tracing import as_floats

AVERAGINGS = ("linear", "db")
DEGREES = 180 / math.pi


@dataclass(frozen=True)
class Channel:
    """L = d^α · G(θ), where d² = r² + h² and θ is the elevation in degrees.

    G averages the excess losses with and without a line of sight, which has probability
    p(θ) = 1 / (1 + c·exp(−d·(θ − c))). The checks below keep G from growing with θ, so that
    L grows with r. The bounds on free positions rely on that.
    """

    c: float = 11.9
    d: float = 0.13
    los_db: float = 0.0
    nlos_db: float = 20.0
    exponent: float = 2.0
    averaging: str = "linear"

    def __post_init__(self) -> None:
        for name in ("c", "d", "los_db", "nlos_db", "exponent"):
            require_number(f"the channel's {name}", getattr(self, name))
            vars(self)[name] = float(getattr(self, name))
        if self.averaging not in AVERAGINGS:
            raise unknown_name("averaging", self.averaging, AVERAGINGS)
        if not (0 <= self.c <= 90 and 0 <= self.d <= 5):
            raise InputError(
                f"the channel needs C in 0..90 and D in 0..5; got {self.c:g} and {self.d:g}"
            )
        if not -100 <= self.los_db <= self.nlos_db <= 100:
            raise InputError(
                "the channel needs -100 <= LOS_DB <= NLOS_DB <= 100; "
                f"got {self.los_db:g} and {self.nlos_db:g}"
            )
        if not 1 <= self.exponent <= 6:
            raise InputError(f"the path loss exponent must be in 1..6; got {self.exponent:g}")

    @staticmethod
    def named(name: str) -> "Channel":
        """Return one of the presets that `otmodel list channels` shows."""
        if name not in CHANNELS:
            raise unknown_name("channel", name, CHANNELS)
        return CHANNELS[name]

    @property
    def preset(self) -> str | None:
        """The name of the preset with these four numbers, whatever its exponent and averaging."""
        numbers = astuple(self)[:4]
        return next((name for name, c in CHANNELS.items() if astuple(c)[:4] == numbers), None)

    def los_probability(self, elevation: ArrayLike) -> Floats:
        """Compute p(θ), for θ in degrees."""
        return 1 / (1 + self.blocking_odds(elevation))

    def blocking_odds(self, elevation: ArrayLike) -> Floats:
        """Compute (1 − p) / p. Unlike 1 − p itself, it keeps its digits where p is nearly 1."""
        return self.c * np.exp(-self.d * (as_floats(elevation) - self.c))

    def path_loss(self, distance: ArrayLike, altitude: ArrayLike) -> Floats:
        """Compute L at ground distance r and altitude h, in metres. The two broadcast."""
        r, h = as_floats(distance), as_floats(altitude)
        excess, _ = self._excess(self.blocking_odds(DEGREES * np.arctan2(h, r)))
        return as_floats((r * r + h * h) ** (self.exponent / 2) * excess)

    def path_loss_slopes(self, r: Floats, h: Floats | float) -> tuple[Floats, Floats, Floats]:
        """Compute L, ∂L/∂r and ∂L/∂h. Both slopes are 0 where the UAV is at the user."""
        squared = r * r + h * h
        odds = self.blocking_odds(DEGREES * np.arctan2(h, r))
        excess, excess_by_los = self._excess(odds)
        excess_by_angle = excess_by_los * (odds / (1 + odds)) / (1 + odds) * (self.d * DEGREES)
        spread = squared ** (self.exponent / 2)
        scale = spread / np.where(squared > 0, squared, 1.0)
        radial = self.exponent * excess
        return (
            spread * excess,
            scale * (radial * r - excess_by_angle * h),
            scale * (radial * h + excess_by_angle * r),
        )

    def _excess(self, odds: Floats) -> tuple[Floats, Floats | float]:
        """Compute G and dG/dp."""
        nlos = odds / (1 + odds)
        if self.averaging == "db":
            excess = 10 ** ((self.los_db + nlos * (self.nlos_db - self.los_db)) / 10)
            return excess, excess * (math.log(10) * (self.los_db - self.nlos_db) / 10)
        clear, blocked = 10 ** (self.los_db / 10), 10 ** (self.nlos_db / 10)
        return clear + nlos * (blocked - clear), clear - blocked


def is_built_in(channel: object) -> bool:
    """Tell whether a channel is described by its numbers alone, and has replaced no formula."""
    formulas = ("__post_init__", "blocking_odds", "path_loss", "path_loss_slopes", "_excess")
    return all(getattr(type(channel), name, None) is getattr(Channel, name) for name in formulas)


# The four environments are those of Al-Hourani, Kandeepan and Lardner (2014), for 2 GHz. That work
# averages the excess losses in dB.
CHANNELS = {
    "paper": Channel(),
    "suburban": Channel(4.88, 0.43, 0.1, 21.0, averaging="db"),
    "urban": Channel(9.61, 0.16, 1.0, 20.0, averaging="db"),
    "dense-urban": Channel(12.08, 0.11, 1.6, 23.0, averaging="db"),
    "high-rise": Channel(27.23, 0.08, 2.3, 34.0, averaging="db"),
    "free-space": Channel(0.0, 0.0, 0.0, 0.0),
}
