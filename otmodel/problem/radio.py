"""The radio link that all UAVs have in common."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from otmodel.problem.arguments import require_number
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import Channel, is_built_in
from otmodel.problem.doubts import Doubts, doubt, taking
from otmodel.problem.errors import InputError
from otmodel.problem.load_cost import Breakpoints, checked_load_cost
from otmodel.problem.losses import NEEDS_SITES, Formula, LossFunction, LossTable


class _DefaultRate(float):
    """A rate that nobody has given, and that is thus no floor to the objective "rate"."""


DEFAULT_RATE: float = _DefaultRate(1e6)
HIGHEST_RATE = 1e60
DEFAULT_NOISE = 1e-11

# W/Hz: Boltzmann's constant times 290 K.
THERMAL_NOISE = 1.380649e-23 * 290
SPEED_OF_LIGHT = 299_792_458.0
# The range of frequencies, in Hz. A lower number was most likely meant in MHz or GHz.
LOWEST_FREQUENCY, HIGHEST_FREQUENCY = 1e6, 1e13
# The load costs of a radio link, each with the range of a receiver's own noise in its unit: W over
# any usual band, or W/Hz.
_BARE_NOISE = {"shannon": (1e-21, 1e-12), "shannon-density": (1e-21, 1e-19)}

AnyChannel = Channel | LossTable | LossFunction


@dataclass(frozen=True, init=False)
class Radio:
    """The channel, the load cost, each user's `rate` in bit/s, and the `noise` N0.

    The channel is a preset's name, a `Channel`, a `LossTable`, or a function of the arrays r and
    h. The load cost is a name, or the breakpoints (load, cost) of a convex function.

    N0 is the noise power divided by the path gain at 1 m, in W. With `shannon-density` it is in
    W/Hz, and has no default. A link budget computes it from the `frequency` in Hz, and from the
    `noise_figure`, `antenna_gain` and `margin` in dB. The load cost is then `shannon-density`,
    and otherwise `shannon` by default. A noise that looks like a bare thermal figure is refused,
    unless it is taken `as_given`.
    """

    channel: AnyChannel
    load_cost: str | Breakpoints
    rate: float
    noise: float
    frequency: float | None
    noise_figure: float
    antenna_gain: float
    margin: float
    doubts: Doubts = field(compare=False, repr=False)

    def __init__(
        self,
        channel: AnyChannel | str | Callable[[Floats, Floats], ArrayLike] = "paper",
        load_cost: str | ArrayLike | None = None,
        rate: float = DEFAULT_RATE,
        noise: float | None = None,
        frequency: float | None = None,
        noise_figure: float = 0.0,
        antenna_gain: float = 0.0,
        margin: float = 0.0,
        *,
        as_given: bool = False,
        doubts: Doubts = (),
    ) -> None:
        if load_cost is None:
            load_cost = "shannon" if frequency is None else "shannon-density"
        decibels = {"noise_figure": noise_figure, "antenna_gain": antenna_gain, "margin": margin}
        vars(self).update(
            {name: _within(name, value, -100, 100, " dB") for name, value in decibels.items()},
            channel=_channel(channel),
            load_cost=checked_load_cost(load_cost),
            rate=rate
            if isinstance(rate, _DefaultRate)
            else _within("rate", rate, 1e-60, HIGHEST_RATE),
            frequency=None,
        )
        if frequency is not None:
            hertz = _within("frequency", frequency, LOWEST_FREQUENCY, HIGHEST_FREQUENCY, " Hz")
            vars(self).update(frequency=hertz)
            vars(self).update(noise=self._budgeted(noise))
        elif any(decibels.values()):
            raise InputError("a noise figure, an antenna gain or a margin needs --frequency")
        elif noise is None and self.load_cost == "shannon-density":
            raise InputError("the load cost shannon-density needs --noise in W/Hz, or --frequency")
        else:
            noise = DEFAULT_NOISE if noise is None else noise
            vars(self).update(noise=_within("noise", noise, 1e-60, 1e60))
        with taking(as_given, doubts) as ledger:
            self._doubt_noise()
            if isinstance(self.channel, LossTable) and self.is_shannon:
                with taking(self.channel.as_given, ledger.doubts):
                    self.channel.doubt_unit()
        vars(self).update(doubts=ledger.doubts)

    @property
    def least_rate(self) -> float:
        """The rate that was given, or 0 if it is the default."""
        return 0.0 if isinstance(self.rate, _DefaultRate) else self.rate

    @property
    def is_shannon(self) -> bool:
        """Whether the load cost is that of a radio link, so that the objective is a true power."""
        return self.load_cost in _BARE_NOISE

    @property
    def is_per_hertz(self) -> bool:
        """Whether the noise is a density, so that it grows with a user's demand."""
        return self.load_cost == "shannon-density"

    @property
    def is_geometric(self) -> bool:
        """Whether the path loss follows from the positions, as that of a table does not."""
        return not isinstance(self.channel, LossTable)

    @property
    def lacks_carrier(self) -> bool:
        """Whether its path losses leave out the carrier's term, as a bare formula does."""
        return self.frequency is None and is_built_in(self.channel)

    @property
    def loss_unit(self) -> str:
        """The unit that follows a path loss in decibels, wherever one is shown."""
        return "dB without the carrier" if self.lacks_carrier else "dB"

    @property
    def formula(self) -> Formula:
        """The formula L(r, h) with its slopes. A loss table has none."""
        channel = self.channel
        if isinstance(channel, LossTable):
            raise InputError(NEEDS_SITES)
        if isinstance(channel, Channel) and not is_built_in(channel):
            return LossFunction(channel.path_loss)
        return channel

    @property
    def carrier_loss(self) -> float:
        """The factor (4πf/c)² that a formula leaves out of L; 1 for a table or no frequency."""
        if self.frequency is None or not self.is_geometric:
            return 1.0
        return (4 * math.pi * self.frequency / SPEED_OF_LIGHT) ** 2

    def _doubt_noise(self) -> None:
        if not (self.lacks_carrier and self.is_shannon):
            return
        least, most = _BARE_NOISE[str(self.load_cost)]
        if least <= self.noise <= most:
            unit = "W" if self.load_cost == "shannon" else "W/Hz"
            doubt(
                f"a noise of {self.noise:g} {unit} looks like a bare thermal figure, which lacks "
                "the carrier's path loss at 1 m (38 dB at 2 GHz)",
                "in place of --noise, give --frequency HZ and --noise-figure DB",
            )

    def _budgeted(self, given: float | None) -> float:
        """Compute N0 from the link budget. `dataclasses.replace` passes it back in as `given`."""
        if self.load_cost != "shannon-density":
            raise InputError(
                "a link budget has the load cost shannon-density: leave out --load-cost"
            )
        decibels = self.noise_figure + self.margin - self.antenna_gain
        noise = THERMAL_NOISE * 10 ** (decibels / 10) * self.carrier_loss
        if given is not None and not math.isclose(_within("noise", given, 0, math.inf), noise):
            raise InputError("a link budget sets the noise: give --frequency or --noise, not both")
        return noise


def _channel(channel: object) -> AnyChannel:
    if isinstance(channel, str):
        return Channel.named(channel)
    if isinstance(channel, AnyChannel):
        return channel
    if callable(channel) and not isinstance(channel, type):
        return LossFunction(channel)
    raise InputError(
        "the channel must be a name, a Channel, a LossTable or a function of (r, h), "
        f"not {type(channel).__name__}"
    )


def _within(name: str, value: float, low: float, high: float, unit: str = "") -> float:
    what = f"the {name.replace('_', ' ')}"
    require_number(what, value)
    if not low <= float(value) <= high:
        rule = "positive, in" if low > 0 else "in"
        raise InputError(f"{what} must be {rule} {low:g}..{high:g}{unit}; got {value:g}")
    return float(value)
