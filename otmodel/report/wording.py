"""Numbers and instances in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from otmodel.io.files import printable
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import CHANNELS, Channel, is_built_in
from otmodel.problem.doubts import Doubts
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable
from otmodel.problem.radio import AnyChannel, Radio
from otmodel.report.plan import Plan, dbm

Fact = tuple[str, str]

LONGEST_LABEL = 24
# The label of each doubt, in any report.
AS_GIVEN = "Taken as given"
_AVERAGINGS = {"linear": "linear averaging", "db": "averaging in dB"}


def watts(power: float, digits: int = 7) -> str:
    return f"{power:.{digits}g} W"


def watts_and_dbm(power: float, digits: int = 7) -> str:
    level = dbm(power)
    return watts(power, digits) + ("" if np.isnan(level) else f" ({level:.1f} dBm)")


def percent(share: float) -> str:
    """Write a share in per cent to three digits, but never round it up to 100%."""
    text = f"{100 * share:.3g}"
    return "over 99.9%" if text == "100" and share < 1 else f"{text}%"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e12 else f"{value:,.5g}"


def counted(number: float, noun: str) -> str:
    return f"{amount(number)} {noun}{'' if number == 1 else 's'}"


def rounded(users: float) -> float:
    """A number of users to read out: scaled weights have digits that mean nothing."""
    return round(float(users), 1) if users >= 1 else float(f"{users:.2g}")


def joined(items: Sequence[str]) -> str:
    """Join words into a phrase such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def megahertz(bandwidths: Floats) -> str:
    return f"{_span(bandwidths.min() / 1e6, bandwidths.max() / 1e6)} MHz"


def bit_rate(rate: float) -> str:
    return f"{rate / 1e3:g} kbit/s" if rate < 1e6 else f"{rate / 1e6:g} Mbit/s"


def instance_facts(instance: Instance) -> list[Fact]:
    """The problem that is posed."""
    users, fleet, radio = instance.users, instance.fleet, instance.radio
    width, height = np.ptp(users.xy, axis=0) / 1000
    points = counted(len(users), "point") + (" that UAVs may share" if instance.split else "")
    people = f"{amount(users.total)} at {points}, over {width:.4g} x {height:.4g} km"
    if users.has_demand:
        people += f"; their demands make a load of {amount(users.loads.sum())}"
    cost = radio.load_cost if isinstance(radio.load_cost, str) else "your own piecewise-linear"
    link = f"{channel_words(radio.channel)}, {cost} load cost, {bit_rate(radio.rate)} per user"
    stations = len(fleet.existing)
    facts = [
        ("Users", people),
        ("Existing", stations and f"{counted(stations, 'station')}, {_equipment(fleet, False)}"),
        ("UAVs", fleet.count > stations and _new_uavs(fleet)),
        ("Radio", link),
        ("Noise", noise_words(radio)),
        ("Rules", "; ".join(rules(instance))),
    ]
    doubts = [(AS_GIVEN, finding) for finding in instance.doubts]
    return doubts + [(label, str(text)) for label, text in facts if text]


def doubt_lines(doubts: Doubts) -> list[str]:
    """Give each doubt about the input a labelled line."""
    return [printable(f"{AS_GIVEN}: {finding}") for finding in doubts]


def rules(instance: Instance) -> Iterator[str]:
    """Yield the instance's rules in words, apart from the limits of a station's equipment."""
    airspace = instance.fleet.airspace
    if instance.leaves_out:
        whole = "load" if instance.users.has_demand else "users"
        yield f"serve at least {100 * instance.serve:.10g}% of the {whole}"
    if instance.max_range is not None:
        yield f"no link longer than {amount(instance.max_range)} m on the ground"
    if instance.max_loss is not None:
        yield f"no path loss above {instance.max_loss:g} {instance.radio.loss_unit}"
    if airspace.no_fly is not None:
        yield "no UAV in a no-fly area"
    if airspace.fly_within is not None:
        yield "no UAV outside the area to fly within"


def channel_words(channel: AnyChannel) -> str:
    if isinstance(channel, LossTable):
        return "a table of path losses"
    if not (isinstance(channel, Channel) and is_built_in(channel)):
        return "a channel of your own"
    name = channel.preset or "custom"
    usual = CHANNELS.get(name, Channel())
    changes = [f"exponent {channel.exponent:g}"] if channel.exponent != usual.exponent else []
    changes += [_AVERAGINGS[channel.averaging]] if channel.averaging != usual.averaging else []
    return f"{name} channel" + (f" with {' and '.join(changes)}" if changes else "")


def noise_words(radio: Radio) -> str:
    """N0 with its unit, and the link budget that it came from."""
    per = "/Hz" if radio.load_cost == "shannon-density" else ""
    words = f"{radio.noise:.5g} W{per} ({dbm(radio.noise):.1f} dBm{per})"
    if radio.is_geometric:
        words += " over the path gain at 1 m"
    return words if radio.frequency is None else f"{words}, from {budget_words(radio)}"


def budget_words(radio: Radio) -> str:
    assert radio.frequency is not None
    return (
        f"{radio.frequency / 1e6:g} MHz, noise figure {radio.noise_figure:g} dB, "
        f"antenna gain {radio.antenna_gain:g} dB and margin {radio.margin:g} dB"
    )


def served_words(plan: Plan) -> str:
    users, missed = plan.instance.users, float(plan.unserved.sum())
    if not missed:
        return (
            counted(users.total, "user") if users.total == 1 else f"all {amount(users.total)} users"
        )
    share = percent(1 - missed / users.total)
    if users.has_demand:
        share += f", with {percent(plan.scored.served)} of the load"
    return f"{amount(rounded(users.total - missed))} of {counted(users.total, 'user')} ({share})"


def stations_words(count: int, existing: int) -> str:
    """Say how many of the `count` stations are UAVs, and how many are existing ones."""
    parts = [(count - existing, "UAV"), (existing, "existing station")]
    return joined([counted(number, noun) for number, noun in parts if number])


def station_name(plan: Plan, station: int) -> str:
    name = printable(plan.names[station])
    kind = "station" if plan.is_existing[station] else "UAV"
    return f"{kind} {station}" + (f" ({name})" if name else "")


def station_label(plan: Plan, station: int) -> str:
    """Label a station on a map with its index, and as much of its name as fits."""
    name = printable(plan.names[station])
    short = name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}…"
    return f"{station} {short}".strip()


def lemma1_words(agreement: float, exchange_test: bool | None) -> str:
    outcome = {
        True: "no cycle of exchanges between cells lowers the power",
        False: "a cycle of exchanges between cells would lower the power",
        None: "the exchange test does not apply",
    }
    return f"{percent(agreement)} of users are with their least-price UAV; {outcome[exchange_test]}"


def headline(plan: Plan) -> str:
    """A title for a picture."""
    stations = stations_words(len(plan), len(plan.instance.fleet.existing))
    verb = "serves" if len(plan) == 1 else "serve"
    return f"{stations} {verb} {served_words(plan)} with {watts(plan.scored.power, 4)}"


def _new_uavs(fleet: Fleet) -> str:
    words = {"fixed": "at given sites", "free": "placed freely"}.get(fleet.kind)
    if fleet.kind == "among":
        is_usable = fleet.is_usable[fleet.new]
        words = f"at most, among {counted(len(is_usable), 'candidate')}"
        words += "" if is_usable.all() else f" of which the areas leave {is_usable.sum():,}"
    parts = [f"{fleet.count - len(fleet.existing)} {words}"]
    if fleet.altitude is not None:
        common = "one altitude of " if fleet.common_altitude else ""
        parts.append(f"at {common}{_span(*fleet.altitude)} m")
    return ", ".join([*parts, _equipment(fleet, True)])


def _equipment(fleet: Fleet, of_new: bool) -> str:
    stations = fleet.new if of_new else slice(len(fleet.existing))
    parts = [megahertz(fleet.bandwidth[stations])]
    for words, values in (("load limit {}", fleet.max_users), ("power cap {} W", fleet.max_power)):
        is_set = np.isfinite(values[stations])
        if len(limits := values[stations][is_set]):
            some = "" if is_set.all() else f" on {len(limits)} of them"
            parts.append(words.format(_span(limits.min(), limits.max())) + some)
    return ", ".join(parts)


def _span(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
