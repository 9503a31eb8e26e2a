"""The most load served where only the reach limits whom a UAV serves."""

from otmodel.problem.channel import is_built_in
from otmodel.problem.fleet import LIMIT_TOLERANCE
from otmodel.problem.instance import Instance


def is_covering(instance: Instance) -> bool:
    """Tell whether only the reach limits whom a UAV serves, and in a way that `Covering` takes."""
    fleet = instance.fleet
    room = fleet.of_sites("max_users").min() * (1 + LIMIT_TOLERANCE)
    if fleet.formation or fleet.has_limit("max_power") or room < instance.users.loads.sum():
        return False
    return not fleet.can_move or is_built_in(instance.radio.channel)
