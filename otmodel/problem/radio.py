"""The radio link that all UAVs have in common."""

from dataclasses import dataclass

from otmodel.problem.arguments import require_number, require_type
from otmodel.problem.channel import Channel
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.load_cost import LOAD_COSTS

DEFAULT_RATE = 1e6
DEFAULT_NOISE = 1e-11


@dataclass(frozen=True, init=False)
class Radio:
    """The channel, the load cost, each user's `rate` in bit/s, and the `noise` N0.

    N0 is the noise power divided by the path gain at 1 m, in W. With `shannon-density` it is
    in W/Hz, and has no default.
    """

    channel: Channel
    load_cost: str
    rate: float
    noise: float

    def __init__(
        self,
        channel: Channel | str = "paper",
        load_cost: str = "shannon",
        rate: float = DEFAULT_RATE,
        noise: float | None = None,
    ) -> None:
        if load_cost not in LOAD_COSTS:
            raise unknown_name("load cost", load_cost, LOAD_COSTS)
        if noise is None and load_cost == "shannon-density":
            raise InputError("the load cost shannon-density needs --noise, in W/Hz")
        noise = DEFAULT_NOISE if noise is None else noise
        for what, value in (("rate", rate), ("noise", noise)):
            require_number(f"the {what}", value)
            if not 1e-60 <= float(value) <= 1e60:
                raise InputError(f"the {what} must be positive, in 1e-60..1e60; got {value:g}")
        channel = Channel.named(channel) if isinstance(channel, str) else channel
        require_type("a channel that is not a name", channel, Channel)
        vars(self).update(
            channel=channel,
            load_cost=load_cost,
            rate=float(rate),
            noise=float(noise),
        )
