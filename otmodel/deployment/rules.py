"""The rules that positions can make or break: the power caps and the reach."""

from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.check.rules import rules_of
from otmodel.problem.channel import is_built_in
from otmodel.problem.instance import Instance


def positional_rules(instance: Instance) -> tuple[str, ...]:
    """Name the rules of the instance that depend on the positions."""
    return tuple(rule.name for rule in reversed(rules_of(instance)) if rule.positional)


def positions_matter(instance: Instance) -> bool:
    """Tell whether cells can be valid at some positions and not at others.

    A table or a channel of one's own may forbid links too.
    """
    return bool(positional_rules(instance)) or not is_built_in(instance.radio.channel)


def uncapped(instance: Instance) -> Instance:
    """Relax the instance by dropping its power caps."""
    fleet = instance.fleet
    return replace(instance, fleet=replace(fleet, max_power=np.full(fleet.count, np.inf)))


def relaxed(instance: Instance) -> Instance:
    """Relax the instance by dropping all its `positional_rules`."""
    if not positional_rules(instance):
        return instance
    return replace(uncapped(instance), max_range=None, max_loss=None)


def for_all_positions(instance: Instance, failure: NoCells) -> NoCells:
    """Turn a `failure` at some positions into what it shows about the whole instance."""
    if instance.fleet.is_placed or not positions_matter(instance):
        return failure
    reason = "no positions were found that keep the rules"
    reason += f"; at one set that was tried, {failure.reason}" if failure.reason else ""
    return NoCells(reason, proved=False)
