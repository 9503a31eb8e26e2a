"""The limit on a table of path losses, which has an entry for each point and each site or UAV."""

from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance

# A pair takes 9 bytes.
MOST_PAIRS = 200_000_000
# Rules between UAVs need the distance of each pair of sites.
MOST_SITES_IN_FORMATION = 5000


def require_few_pairs(points: int, places: int, advice: str) -> None:
    """Refuse a table of this many `points` and `places` of UAVs, if it would pass the limit."""
    if int(points) * int(places) > MOST_PAIRS:
        raise InputError(
            f"{points:,} points and {places:,} UAVs or sites make more than {MOST_PAIRS:,} "
            f"pairs: {advice}"
        )


def require_table_fits(instance: Instance, fleet: Fleet | None = None) -> None:
    """Refuse an instance whose table would pass the limit, with its own or another `fleet`."""
    fleet = instance.fleet if fleet is None else fleet
    places = fleet.count if fleet.sites is None else len(fleet.sites)
    require_few_pairs(len(instance.users), places, "merge points with --resolution")
    if fleet.formation and places > MOST_SITES_IN_FORMATION:
        raise InputError(
            f"a separation or a backhaul takes at most {MOST_SITES_IN_FORMATION:,} candidates, and "
            f"there are {places:,}: give fewer, or leave the positions free"
        )
