"""The rules that positions can make or break, and the instances that searches derive from one."""

from dataclasses import replace
from typing import Any

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.check.rules import formation_rules, rules_of
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.channel import is_built_in
from otmodel.problem.equipment import PER_UAV
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance

NO_POSITIONS = "no positions were found that keep the rules"


def positional_rules(instance: Instance) -> tuple[str, ...]:
    """Name the rules of the instance that depend on the positions."""
    return tuple(rule.name for rule in reversed(rules_of(instance)) if rule.positional)


def positions_matter(instance: Instance) -> bool:
    """Tell whether cells can be valid at some positions and not at others.

    A table or a channel of one's own may forbid links too.
    """
    return bool(rules_at_stake(instance)) or not is_built_in(instance.radio.channel)


def rules_at_stake(instance: Instance) -> tuple[str, ...]:
    """Name the `positional_rules`, those between UAVs, and load limits that vary by site."""
    fleet = instance.fleet
    limits_differ = (
        fleet.kind == "among" and len(np.unique(fleet.of_sites("max_users")[fleet.new])) > 1
    )
    return positional_rules(instance) + formation_rules(instance) + ("max_users",) * limits_differ


def uncapped(instance: Instance) -> Instance:
    """Relax the instance by dropping its power caps."""
    return replace(instance, fleet=_setting(instance.fleet, max_power=np.inf))


def power_alone(instance: Instance) -> Instance:
    """Keep all the rules of the instance, and make its power the whole objective."""
    users, fleet = instance.users, _setting(instance.fleet, opening_cost=0.0, congestion=0.0)
    if users.penalty is not None:
        users = users.but(penalty=np.where(users.penalty < np.inf, 0.0, np.inf))
    return replace(instance, users=users, fleet=fleet)


def relaxed(instance: Instance) -> Instance:
    """Relax the instance by dropping all its `positional_rules`."""
    if not positional_rules(instance):
        return instance
    return replace(uncapped(instance), max_range=None, max_loss=None)


def for_all_positions(instance: Instance, failure: NoCells) -> NoCells:
    """Turn a `failure` at some positions into what it shows about the whole instance."""
    if instance.fleet.is_placed or not positions_matter(instance):
        return failure
    tried = f"; at one set that was tried, {failure.reason}" if failure.reason else ""
    return NoCells(NO_POSITIONS + tried, proved=False)


def among_places(instance: Instance, places: Floats, uavs: Ints) -> Instance:
    """Pose the choice among `places`, each with the equipment of its entry of `uavs`."""
    fleet = instance.fleet
    held = np.r_[np.arange(fleet.new.start), uavs]
    own = None if fleet.is_uniform else {name: getattr(fleet, name)[held] for name in PER_UAV}
    sites = np.vstack([fleet.existing, places])
    among = replace(
        fleet,
        kind="among",
        sites=sites,
        altitude=None,
        common_altitude=False,
        names=(),
        site_equipment=own,
    )
    return replace(instance, fleet=among.resized(fleet.count - fleet.new.start), as_given=True)


def _setting(fleet: Fleet, **values: float) -> Fleet:
    """Give every UAV and every candidate these values of its equipment."""

    def filled(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: np.full_like(fields[name], value) for name, value in values.items()}

    own = fleet.site_equipment
    return replace(fleet, site_equipment=own and own | filled(own), **filled(vars(fleet)))
