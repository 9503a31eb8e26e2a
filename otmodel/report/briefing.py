"""The plan, its rules and its assumptions, in the words of someone who has to carry it out."""

from collections.abc import Iterator

import numpy as np

from otmodel.check.claims import bound_of
from otmodel.io.geo.layout import NOTABLE_STRETCH
from otmodel.io.geo.projection import stretch
from otmodel.problem.channel import is_built_in
from otmodel.problem.instance import Instance
from otmodel.problem.losses import LossTable
from otmodel.problem.result import Result
from otmodel.report.objective import beyond, headline, objective_name, phrases, uncounted_costs
from otmodel.report.plan import Plan
from otmodel.report.wording import (
    NO_POWER,
    Fact,
    amount,
    bit_rate,
    budget_words,
    capitalised,
    channel_words,
    cost_parts,
    counted,
    counts_costs,
    in_unit,
    joined,
    megahertz,
    noise_words,
    people_served,
    percent,
    power_name,
    rules,
    station_name,
    users_and_people,
    watts_and_dbm,
)

_OTHER_COSTS = {
    "constant": "does not grow with its load",
    "linear": "grows in proportion to its load",
}


def opening(plan: Plan) -> Iterator[str]:
    """Yield the sentences to read first."""
    instance, spectrum = plan.instance, f", on {plan.bands.sum() / 1e6:g} MHz of spectrum"
    what = " of transmit power" if objective_name(instance) == "power" else ""
    yield f"{headline(plan)}{what}{spectrum * instance.has_radio}."
    if words := people_served(instance, plan.scored):
        yield f"{capitalised(words)}."
    if not instance.criterion.is_cost:
        yield f"The aim was {phrases(instance).aim}."
    if counts_costs(instance):
        yield f"The cost is {cost_parts(instance, plan.scored, 4)}."
    elif words := uncounted_costs(instance):
        yield f"{capitalised(words)}."
    powers, used = plan.powers, plan.powers / plan.caps
    if np.isfinite(used).any():
        worst = int(np.nanargmax(used))
        yield (
            f"The closest to its {power_name(instance)} cap is {station_name(plan, worst)}, with "
            f"{in_unit(instance, powers[worst], 3)} of {in_unit(instance, plan.caps[worst], 3)}."
        )
    elif instance.has_radio and np.isnan(powers).any():
        yield f"The power {NO_POWER}."
    elif len(plan) > 1 and instance.has_radio:
        worst = int(powers.argmax())
        most = "The most" if objective_name(instance) == "power" else "The most power"
        yield f"{most}, {watts_and_dbm(powers[worst], 3)}, falls on {station_name(plan, worst)}."
    unused = "on the ground" if instance.has_radio else "closed"
    for sentence, these in (
        (f"The plan leaves {{}} {unused}.", plan.is_grounded),
        ("Nobody is served by {}.", plan.is_idle),
        ("The backhaul is relayed by {}, with no users.", plan.is_relay),
        ("There is no clearance between an area's border and {}.", plan.is_on_border),
    ):
        if these.any():
            yield sentence.format(
                joined([station_name(plan, k) for k in np.flatnonzero(these).tolist()])
            )
    for violation in plan.scored.violations:
        yield f"The plan breaks a rule: {violation}."


def left_out_words(plan: Plan) -> str:
    """Say how many are left out, and why the plan may do that."""
    if not len(plan.left_out):
        return "Nobody: every user is served."
    instance = plan.instance
    missed = users_and_people(instance, plan.unserved.sum())
    fact = f"The plan leaves out {missed}, at {counted(len(plan.left_out), 'point')}."
    if instance.criterion.leaves_out:
        return f"{fact} It serves whom it can, with these stations and within the rules."
    if instance.criterion.is_limit:
        return f"{fact} The rules allow that, and the aim was {phrases(instance).aim}."
    if instance.users.penalty is not None:
        penalties = in_unit(instance, plan.scored.penalty, 4)
        return f"{fact} Their penalties come to {penalties}, which the plan's cost includes."
    return (
        f"{fact} It was asked to serve {100 * instance.serve:.10g}% with the least "
        f"{objective_name(instance)}, so it drops those who cost the most, even where a station "
        "could reach them."
    )


def kept_rules(instance: Instance) -> list[str]:
    """List every rule that the plan keeps, each as a phrase with a capital."""
    fleet, found = instance.fleet, []
    if not instance.leaves_out:
        found.append("serve every user")
    found += rules(instance)
    if fleet.altitude is not None and fleet.altitude[0] < fleet.altitude[1]:
        found.append("UAVs fly between {:g} and {:g} m".format(*fleet.altitude))
    if fleet.has_limit("max_power"):
        found.append(f"no station above its {power_name(instance)} cap")
    if fleet.has_limit("max_users"):
        limits = np.unique(fleet.of_sites("max_users"))
        which = f" of {amount(limits[0])}" if len(limits) == 1 else ""
        found.append(f"no station above its load limit{which}")
    if len(fleet.existing):
        found.append("existing stations stay where they are")
    return [*map(capitalised, found)]


def assumptions(plan: Plan) -> Iterator[Fact]:
    """Yield what the plan's figures take for granted, each with a label."""
    instance, radio, bands = plan.instance, plan.instance.radio, plan.bands
    if not instance.has_radio:
        yield "Costs", "Serving a user has a fixed cost at each site. There is no radio in it."
        return
    if len(bands):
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
    rate = bit_rate(plan.rate) + (", times their demand" if instance.users.has_demand else "")
    who = "All users are on line at once"
    if factor := instance.users.people_per_user:
        who = f"Of every {amount(factor)} people, one is on line as a user"
    yield "Traffic", f"{who}. Users stay where they are, and each receives {rate}."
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
        "and the stations' links to the network are not part of the plan"
        f"{', except through the costs that were given' * counts_costs(instance)}.",
    )


def quality(result: Result) -> str:
    """Say what the proof means, without technical terms."""
    plans = "plan at these sites" if result.instance.fleet.is_placed else "plan with this fleet"
    if result.edited:
        return "The model was edited, so what is proved below is about the edited model."
    if result.gap is None or result.gap == 1:
        return f"This is the best {plans} that was found. A better one has not been ruled out."
    if not result.instance.criterion.is_cost and (bound := bound_of(result)) is not None:
        return f"It is proved that no {plans} {beyond(result.instance, bound)}."
    saving = f"{100 * max(result.gap, 1e-4):.2g}%" if result.gap < 0.1 else percent(result.gap)
    name = objective_name(result.instance)
    claim = f"It is proved that no other {plans} saves more than about {saving} of the {name}."
    return claim + " A separate checker has verified the proof." * result.is_fully_verified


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
    radio, bandwidth = plan.instance.radio, plan.fleet.bandwidth
    if not radio.is_shannon:
        growth = _OTHER_COSTS.get(str(radio.load_cost), "follows your own load cost")
        return (
            f"Shannon's limit is not used: a station's cost per unit of path loss {growth}. The "
            "total is shown as a power, whatever it stands for in your model."
        )
    busiest = (plan.rate * plan.scored.loads / bandwidth).max()
    margin = f"the margin of {radio.margin:g} dB has" if radio.margin > 0 else "no margin is left"
    return (
        "Links run at Shannon's limit, the best that any radio can do. Real ones need several dB "
        f"more, and {margin} to cover that. The busiest station carries {busiest:.2g} bit/s/Hz."
    )
