"""Numbers and instances in plain words."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from otmodel.check.claims import with_unit
from otmodel.check.evaluation import Evaluation
from otmodel.io.files import printable
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import CHANNELS, Channel, is_built_in
from otmodel.problem.doubts import Doubts
from otmodel.problem.equipment import PER_UAV
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable
from otmodel.problem.radio import AnyChannel, Radio
from otmodel.problem.solution import FRACTION_TOLERANCE
from otmodel.report.plan import Plan, dbm

Fact = tuple[str, str]

LONGEST_LABEL = 24
# The label of each doubt, in any report.
AS_GIVEN = "Taken as given"
NO_POWER = (
    "plays no part here, and no radio could carry so many users at once; --users scales them, and "
    "--max-power caps it"
)
_AVERAGINGS = {"linear": "linear averaging", "db": "averaging in dB"}


def watts(power: float, digits: int = 7) -> str:
    return with_unit(power, "W", digits)


def watts_and_dbm(power: float, digits: int = 7) -> str:
    level = dbm(power)
    return watts(power, digits) + ("" if np.isnan(level) else f" ({level:.1f} dBm)")


def in_unit(instance: Instance, value: float, digits: int = 7) -> str:
    """Write a power or a cost. With no radio it has no unit, and the digits of published optima."""
    return watts(value, digits) if instance.has_radio else with_unit(value, "")


def titled(title: str, instance: Instance) -> str:
    """Add the unit of the instance's powers and costs to the title of a column or an axis."""
    return f"{title} (W)" if instance.has_radio else title


def counts_costs(instance: Instance) -> bool:
    """Tell whether the objective has other costs in it besides the power."""
    return instance.criterion.name == "cost"


def power_name(instance: Instance) -> str:
    """Name the part of the objective that comes from the links."""
    return "power" if instance.has_radio else "service cost"


def uav_noun(instance: Instance) -> str:
    return "UAV" if instance.has_radio else "site"


def station_noun(instance: Instance) -> str:
    """Choose a noun that fits every station of the instance, the existing ones too."""
    return "station" if len(instance.fleet.existing) else uav_noun(instance)


def station_kind(instance: Instance, station: int) -> str:
    """Choose the noun for one station. An existing one is no UAV."""
    return "station" if station < len(instance.fleet.existing) else uav_noun(instance)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def cost_parts(instance: Instance, scored: Evaluation, digits: int = 7) -> str:
    """List the parts of the objective that the instance has, with their values."""
    fleet = instance.fleet
    parts = [
        (power_name(instance), scored.power, True),
        ("opening", scored.opening_cost, fleet.has_opening_costs),
        ("congestion", scored.congestion, fleet.of_sites("congestion").any()),
        ("penalties", scored.penalty, instance.users.penalty is not None),
    ]
    return " + ".join(f"{name} {in_unit(instance, v, digits)}" for name, v, has in parts if has)


def percent(share: float) -> str:
    """Write a share in per cent to three digits, but never round it up to 100%."""
    text = f"{100 * share:.3g}"
    return "over 99.9%" if text == "100" and share < 1 else f"{text}%"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e12 else f"{value:,.5g}"


def counted(number: float, noun: str) -> str:
    return f"{amount(number)} {noun}{'' if number == 1 else 's'}"


def rounded(users: float) -> float:
    """Round a number of users to read out, since scaled weights have digits that mean nothing."""
    return round(float(users), 1) if users >= 1 else float(f"{users:.2g}")


def joined(items: Sequence[str]) -> str:
    """Join words into a phrase such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def megahertz(bandwidths: Floats) -> str:
    return f"{span(bandwidths.min() / 1e6, bandwidths.max() / 1e6)} MHz"


def bit_rate(rate: float, digits: int = 6) -> str:
    return f"{rate / 1e3:.{digits}g} kbit/s" if rate < 1e6 else f"{rate / 1e6:.{digits}g} Mbit/s"


def instance_facts(instance: Instance) -> list[Fact]:
    """Describe the users, the stations, the radio and the rules."""
    fleet, radio, stations = instance.fleet, instance.radio, len(instance.fleet.existing)
    cost = radio.load_cost if isinstance(radio.load_cost, str) else "your own piecewise-linear"
    link = f"{channel_words(radio.channel)}, {cost} load cost"
    if instance.objective != "rate" or radio.least_rate:
        link += f", {'at least ' * (instance.objective == 'rate')}{bit_rate(radio.rate)} per user"
    existing = [counted(stations, "station"), *_equipment(instance, slice(stations))]
    facts = [
        ("Users", _users(instance)),
        ("Existing", stations and ", ".join(existing)),
        (f"{capitalised(uav_noun(instance))}s", fleet.count > stations and _new_uavs(instance)),
        ("Radio", instance.has_radio and link),
        ("Noise", instance.has_radio and noise_words(radio)),
        ("Losses", not instance.has_radio and radio.is_geometric and channel_words(radio.channel)),
        ("Penalty", instance.criterion.is_cost and _penalty(instance)),
        ("Rules", "; ".join(rules(instance))),
    ]
    return [(label, str(text)) for label, text in facts if text]


def doubt_lines(doubts: Doubts) -> list[str]:
    """Give each doubt about the input a labelled line."""
    return [printable(f"{AS_GIVEN}: {finding}") for finding in doubts]


def rules(instance: Instance) -> Iterator[str]:
    """Yield the instance's rules in words, apart from the limits of a station's equipment."""
    fleet, airspace, noun = instance.fleet, instance.fleet.airspace, uav_noun(instance)
    if 0 < instance.serve < 1:
        whole = "load" if instance.users.has_demand else "users"
        yield f"serve at least {100 * instance.serve:.10g}% of the {whole}"
    if instance.leaves_out and (count := int(np.isinf(instance.users.penalty_rates).sum())):
        yield f"serve the users of the {counted(count, 'point')} with an infinite penalty"
    if instance.max_range is not None:
        yield f"no link longer than {amount(instance.max_range)} m on the ground"
    if instance.max_loss is not None:
        yield f"no path loss above {instance.max_loss:g} {instance.radio.loss_unit}"
    if airspace.no_fly is not None:
        yield f"no {noun} in a no-fly area"
    if airspace.fly_within is not None:
        yield f"no {noun} outside the area to fly within"
    if fleet.clearance is not None:
        yield f"no {noun} within {amount(fleet.clearance)} m of an area's border"
    if fleet.min_separation is not None:
        yield f"no two {noun}s within {amount(fleet.min_separation)} m"
    if fleet.backhaul_range is not None:
        end = "an existing station" if len(fleet.existing) else "the others"
        end = end if fleet.gateways is None else "a gateway"
        yield f"each {noun} reaches {end} by hops of at most {amount(fleet.backhaul_range)} m"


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
    """Write N0 with its unit, and the link budget that it came from."""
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


def people(instance: Instance, users: float) -> str:
    """Write the number of the input's people that these `users` stand for, or "" if none do."""
    if (factor := instance.users.people_per_user) is None:
        return ""
    return amount(rounded(count) if (count := users * factor) < 1 else round(count))


def users_and_people(instance: Instance, users: float) -> str:
    """Count these `users`, and the people that they stand for."""
    words, count = counted(rounded(users), "user"), people(instance, users)
    return f"{words} ({count} {'person' if count == '1' else 'people'})" if count else words


def people_served(instance: Instance, scored: Evaluation) -> str:
    """Say how many of the input's people are served, or return "" if the users are not scaled."""
    users = instance.users
    if (factor := users.people_per_user) is None:
        return ""
    everyone, missed = round(users.total * factor), users.total - float(scored.users.sum())
    if missed <= FRACTION_TOLERANCE * users.total:
        return f"all {amount(everyone)} people of the input are served"
    return (
        f"{amount(everyone - round(missed * factor))} of the input's {amount(everyone)} people are "
        f"served, and {people(instance, missed)} left out"
    )


def station_name(plan: Plan, station: int) -> str:
    """Name a station of a plan by its kind, its index and any name of its site."""
    return named(plan.instance, station, plan.names[station])


def named(instance: Instance, station: int, name: str = "") -> str:
    """Write a station's kind and index, and any `name`, as in "UAV 2 (School)"."""
    return f"{station_kind(instance, station)} {station}" + f" ({printable(name)})" * bool(name)


def numbered(instance: Instance, stations: Iterable[int]) -> str:
    """List rising indices by their kinds, as in "station 0 and UAVs 2, 3"."""
    kinds = groupby(stations, partial(station_kind, instance))
    groups = [(kind, [*map(str, group)]) for kind, group in kinds]
    return joined([f"{kind}{'s' * (len(own) > 1)} {', '.join(own)}" for kind, own in groups])


def hop_name(plan: Plan, station: int) -> str:
    """Name both ends of the hop from a station towards the network."""
    hop = next(hop for hop in plan.hops if hop.uav == station)
    end = plan.parent(hop) if plan.ends_at_gateway(hop) else named(plan.instance, hop.parent)
    return f"{named(plan.instance, station)} to {end}"


def station_label(plan: Plan, station: int) -> str:
    """Label a station on a map with its index, and as much of its name as fits."""
    name = printable(plan.names[station])
    short = name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}…"
    return f"{station} {short}".strip()


def lemma1_words(instance: Instance, agreement: float, exchange_test: bool | None) -> str:
    name = "power" if instance.has_radio and not instance.has_costs else "cost"
    outcome = {
        True: f"no cycle of exchanges between cells lowers the {name}",
        False: f"a cycle of exchanges between cells would lower the {name}",
        None: "the exchange test does not apply",
    }
    agreeing = f"{percent(agreement)} of users are with their least-price {station_noun(instance)}"
    return f"{agreeing}; {outcome[exchange_test]}"


def has_places(instance: Instance) -> bool:
    """Tell whether the coordinates mean anything. Those of a location file may be made up."""
    return instance.has_radio or instance.radio.is_geometric or instance.users.frame is not None


def _users(instance: Instance) -> str:
    users = instance.users
    words = f"{amount(users.total)} at {counted(len(users), 'point')}"
    words += f" that {station_noun(instance)}s may share" * instance.split
    if has_places(instance):
        words += ", over {:.4g} x {:.4g} km".format(*np.ptp(users.xy, axis=0) / 1000)
    if users.has_demand:
        words += f"; their demands make a load of {amount(users.loads.sum())}"
    if factor := users.people_per_user:
        words += f"; each stands for {amount(factor)} of the input's people"
    return words


def _penalty(instance: Instance) -> str:
    penalty = instance.users.penalty
    if penalty is None or not len(finite := penalty[penalty < np.inf]):
        return ""
    each = f"{span(finite.min(), finite.max())} {instance.unit}".rstrip()
    return f"{each} for each user who is left out" + ", but all must be served" * (
        instance.serve == 1
    )


def _new_uavs(instance: Instance) -> str:
    fleet = instance.fleet
    words = {"fixed": "at given sites", "free": "placed freely"}.get(fleet.kind)
    if fleet.kind == "among":
        is_usable = fleet.is_usable[fleet.new]
        words = f"at most, among {counted(len(is_usable), 'candidate')}"
        words += "" if is_usable.all() else f" of which the areas leave {is_usable.sum():,}"
    parts = [f"{fleet.count - len(fleet.existing)} {words}"]
    if fleet.altitude is not None:
        common = "one altitude of " if fleet.common_altitude else ""
        parts.append(f"at {common}{span(*fleet.altitude)} m")
    return ", ".join([*parts, *_equipment(instance, fleet.new)])


def _equipment(instance: Instance, stations: slice) -> Iterator[str]:
    """Describe what these `stations` have and cost, or these sites if the candidates differ."""
    own = {name: instance.fleet.of_sites(name)[stations] for name in PER_UAV}
    unit = f" {instance.unit}".rstrip()
    if instance.has_radio and len(own["bandwidth"]):
        yield megahertz(own["bandwidth"])
    cap = f"{power_name(instance)} cap {{}}{unit}"
    for words, values in (("load limit {}", own["max_users"]), (cap, own["max_power"])):
        is_set = np.isfinite(values)
        if len(limits := values[is_set]):
            some = "" if is_set.all() else f" on {len(limits)} of them"
            yield words.format(span(limits.min(), limits.max())) + some
    if (costs := own["opening_cost"]).any():
        yield f"opening cost {span(costs.min(), costs.max())}{unit}"
    linear, square, has_points = own["congestion"].T
    terms = [
        (f"{v[0]:g}" if np.ptp(v) == 0 else f"({span(v.min(), v.max())})") + power
        for v, power in ((linear, " M"), (square, " M^2"))
        if v.any()
    ]
    if terms or has_points.any():
        yield f"congestion {' + '.join(terms + ['by breakpoints'] * bool(has_points.any()))}"


def span(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
