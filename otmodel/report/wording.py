"""Numbers and instances in plain words."""

from dataclasses import replace

import numpy as np

from otmodel.problem.channel import CHANNELS, Channel
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.result import Result
from otmodel.problem.users import Users

Fact = tuple[str, str]


def watts(power: float) -> str:
    return f"{power:.7g} W"


def percent(share: float) -> str:
    """To three digits, but never rounded up to 100%."""
    text = f"{100 * share:.3g}"
    return "over 99.9%" if text == "100" and share < 1 else f"{text}%"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e12 else f"{value:,.5g}"


def counted(number: float, noun: str) -> str:
    return f"{amount(number)} {noun}{'' if number == 1 else 's'}"


def instance_facts(instance: Instance) -> list[Fact]:
    """The problem that is posed."""
    users, radio = instance.users, instance.radio
    width, height = np.ptp(users.xy, axis=0) / 1000
    points = counted(len(users), "point") + (" that UAVs may share" if instance.split else "")
    return [
        ("Users", f"{amount(users.total)} at {points}, over {width:.4g} x {height:.4g} km"),
        ("UAVs", _fleet(instance.fleet)),
        (
            "Radio",
            f"{_channel(radio.channel)}, {radio.load_cost} load cost, "
            f"{radio.rate / 1e6:g} Mbit/s per user, noise {radio.noise:g}",
        ),
    ]


def lemma1_words(agreement: float, exchange_test: bool | None) -> str:
    outcome = {
        True: "no cycle of exchanges between cells lowers the power",
        False: "a cycle of exchanges between cells would lower the power",
        None: "the exchange test does not apply",
    }
    return f"{percent(agreement)} of users are with their least-price UAV; {outcome[exchange_test]}"


def headline(result: Result) -> str:
    """A title for a picture."""
    instance = result.instance
    words = f"{counted(instance.users.total, 'user')}, {counted(instance.fleet.count, 'UAV')}"
    words += f": {result.status}" if result.power is None else f": {result.power:.4g} W"
    if result.power is not None and result.power < (result.voronoi_power or 0) * (1 - 1e-4):
        words += f", {percent(1 - result.power / (result.voronoi_power or 1))} below Voronoi cells"
    return words


def length_unit(extent: float) -> tuple[str, float]:
    """The unit for a map that is `extent` metres wide, and its metres."""
    return ("km", 1000.0) if extent > 4000 else ("m", 1.0)


def axis_titles(users: Users, unit: str) -> tuple[str, str]:
    frame = users.frame
    if frame is None:
        return f"x ({unit})", f"y ({unit})"
    return (
        f"{unit} east of {abs(frame.longitude):.4f}°{'W' if frame.longitude < 0 else 'E'}",
        f"{unit} north of {abs(frame.latitude):.4f}°{'S' if frame.latitude < 0 else 'N'}",
    )


def aligned(facts: list[Fact]) -> str:
    """A line for each fact."""
    width = max(len(label) for label, _ in facts)
    return "\n".join(f"{label:{width}}  {text}" for label, text in facts)


def _channel(channel: Channel) -> str:
    usual = Channel()
    shape = replace(channel, exponent=usual.exponent, averaging=usual.averaging)
    name = next((name for name, preset in CHANNELS.items() if preset == shape), "custom")
    changes = [f"exponent {channel.exponent:g}"] if channel.exponent != usual.exponent else []
    changes += ["averaging in dB"] if channel.averaging != usual.averaging else []
    return f"{name} channel" + (f" with {' and '.join(changes)}" if changes else "")


def _fleet(fleet: Fleet) -> str:
    words = {"fixed": "at given sites", "free": "placed freely"}.get(fleet.kind)
    if fleet.kind == "among" and fleet.sites is not None:
        words = f"at most, among {counted(len(fleet.sites), 'candidate')}"
    parts = [f"{fleet.count} {words}"]
    if fleet.altitude is not None:
        common = "one altitude of " if fleet.common_altitude else ""
        parts.append(f"at {common}{_span(*fleet.altitude)} m")
    parts.append(f"{_span(fleet.bandwidth.min() / 1e6, fleet.bandwidth.max() / 1e6)} MHz")
    limits = fleet.max_users[np.isfinite(fleet.max_users)]
    if len(limits):
        some = f" on {len(limits)} of them" if len(limits) < fleet.count else ""
        parts.append(f"load limit {_span(limits.min(), limits.max())}{some}")
    return ", ".join(parts)


def _span(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
