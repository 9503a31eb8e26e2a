"""The plan, its rules and its assumptions, in the words of someone who has to carry it out."""

from collections.abc import Iterator

import numpy as np

from otmodel.io.geo.layout import NOTABLE_STRETCH
from otmodel.io.geo.projection import stretch
from otmodel.problem.channel import is_built_in
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable
from otmodel.problem.result import Result
from otmodel.report.plan import Plan
from otmodel.report.wording import (
    Fact,
    amount,
    bit_rate,
    budget_words,
    channel_words,
    counted,
    headline,
    joined,
    megahertz,
    noise_words,
    percent,
    rounded,
    rules,
    station_name,
    watts,
    watts_and_dbm,
)

_OTHER_COSTS = {
    "constant": "does not grow with its load",
    "linear": "grows in proportion to its load",
}


def opening(plan: Plan) -> Iterator[str]:
    """The sentences to read first."""
    yield f"{headline(plan)} of transmit power, on {plan.bands.sum() / 1e6:g} MHz of spectrum."
    powers, used = plan.scored.powers, plan.scored.powers / plan.caps
    if np.isfinite(used).any():
        worst = int(np.nanargmax(used))
        yield (
            f"The closest to its power cap is {station_name(plan, worst)}, with "
            f"{watts(powers[worst], 3)} of {watts(plan.caps[worst], 3)}."
        )
    elif len(plan) > 1:
        worst = int(powers.argmax())
        yield f"The most, {watts_and_dbm(powers[worst], 3)}, falls on {station_name(plan, worst)}."
    if idle := [station_name(plan, int(k)) for k in np.flatnonzero(plan.scored.users == 0)]:
        yield f"Nobody is served by {joined(idle)}."
    if edgy := [station_name(plan, int(k)) for k in np.flatnonzero(plan.is_on_border)]:
        yield f"There is no clearance between an area's border and {joined(edgy)}."
    for violation in plan.scored.violations:
        yield f"The plan breaks a rule: {violation}."


def left_out_words(plan: Plan) -> str:
    if not len(plan.left_out):
        return "Nobody: every user is served."
    missed = counted(rounded(plan.unserved.sum()), "user")
    return (
        f"The plan leaves out {missed}, at {counted(len(plan.left_out), 'point')}. It was asked to "
        f"serve {100 * plan.instance.serve:.10g}% with the least power, so it drops those who "
        "cost the most, even where a station could reach them."
    )


def kept_rules(instance: Instance) -> list[str]:
    """List every rule that the plan keeps, each as a phrase with a capital."""
    fleet, found = instance.fleet, []
    if not instance.leaves_out:
        found.append("serve every user")
    found += rules(instance)
    if fleet.altitude is not None and fleet.altitude[0] < fleet.altitude[1]:
        found.append("UAVs fly between {:g} and {:g} m".format(*fleet.altitude))
    if np.isfinite(fleet.max_power).any():
        found.append("no station above its power cap")
    if len(limits := np.unique(fleet.max_users[np.isfinite(fleet.max_users)])):
        is_one = len(limits) == 1 and np.isfinite(fleet.max_users).all()
        which = f" of {amount(limits[0])}" if is_one else ""
        found.append(f"no station above its load limit{which}")
    if len(fleet.existing):
        found.append("existing stations stay where they are")
    return [rule[0].upper() + rule[1:] for rule in found]


def assumptions(plan: Plan) -> Iterator[Fact]:
    """Yield what the plan's figures take for granted, each with a label."""
    instance, radio, bands = plan.instance, plan.instance.radio, plan.bands
    yield (
        "Spectrum",
        f"Each station in use has a separate band of {megahertz(bands)}. "
        f"That is {bands.sum() / 1e6:g} MHz in all.",
    )
    yield (
        "Interference",
        "There is none, between these stations or from others. Stations that have to share a band "
        "will need more power than is shown.",
    )
    yield "Terrain", _terrain(instance)
    farthest = np.sqrt(np.einsum("ij,ij->i", instance.users.xy, instance.users.xy).max())
    if instance.users.frame is not None and (error := stretch(farthest)) > NOTABLE_STRETCH:
        yield "Map", f"The Earth is drawn flat, which makes lengths up to {error:.2%} too long."
    yield "Capacity", _capacity(plan)
    rate = bit_rate(radio.rate) + (", times their demand" if instance.users.has_demand else "")
    yield (
        "Traffic",
        f"All users are on line at once, stay where they are, and each receives {rate}.",
    )
    if radio.frequency is not None:
        yield "Link budget", f"{budget_words(radio)}."
    else:
        words = "No link budget was given. Every power is proportional to the noise, "
        words += f"{noise_words(radio)}."
        if radio.lacks_carrier:
            words += " Path losses in dB leave out the carrier frequency's term."
        yield "Noise", words
    yield (
        "Not counted",
        "The power is what the stations transmit. Flight, batteries, the users' own transmissions "
        "and the stations' links to the network are not part of the plan.",
    )


def quality(result: Result) -> str:
    """Say what the proof means, without technical terms."""
    plans = "plan at these sites" if result.instance.fleet.is_placed else "plan with this fleet"
    if result.edited:
        return "The model was edited, so what is proved below is about the edited model."
    if result.gap is None or result.gap == 1:
        return f"This is the best {plans} that was found. A better one has not been ruled out."
    saving = f"{100 * max(result.gap, 1e-4):.2g}%" if result.gap < 0.1 else percent(result.gap)
    claim = f"It is proved that no other {plans} saves more than about {saving} of the power."
    is_verified = result.verified and result.instance.fleet.altitude is None
    return claim + " A separate checker has verified the proof." * is_verified


def _terrain(instance: Instance) -> str:
    channel = instance.radio.channel
    if isinstance(channel, LossTable):
        return (
            "Path losses come from a table. Hills and buildings count only if the table has them."
        )
    words = "The ground is flat, with no hills and no single buildings. "
    if is_built_in(channel):
        return f"{words}Path losses are the averages of the {channel_words(channel)}."
    return f"{words}Path losses come from your own function of distance and altitude."


def _capacity(plan: Plan) -> str:
    radio, bandwidth = plan.instance.radio, plan.instance.fleet.bandwidth[: len(plan)]
    if not radio.is_shannon:
        growth = _OTHER_COSTS.get(str(radio.load_cost), "follows your own load cost")
        return (
            f"Shannon's limit is not used: a station's cost per unit of path loss {growth}. The "
            "total is shown as a power, whatever it stands for in your model."
        )
    busiest = (radio.rate * plan.scored.loads / bandwidth).max()
    margin = f"the margin of {radio.margin:g} dB has" if radio.margin > 0 else "no margin is left"
    return (
        "Links run at Shannon's limit, the best that any radio can do. Real ones need several dB "
        f"more, and {margin} to cover that. The busiest station carries {busiest:.2g} bit/s/Hz."
    )
