"""Doubts about parts of an instance that are sound alone, but do not seem to belong together."""

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.degrees import look_like_degrees
from otmodel.problem.doubts import doubt
from otmodel.problem.fleet import Fleet
from otmodel.problem.radio import Radio
from otmodel.problem.users import Frame, Users

METRES_PER_DEGREE = 111_000
# Degrees around the users within which a position's numbers are suspected of being degrees.
DEGREE_MARGIN = 0.5
# Sites in degrees crowd into less than this share of the extent of users in metres.
SPECK = 1e-3


def doubt_fleet_in_degrees(fleet: Fleet, users: Users) -> None:
    """Doubt sites, stations or areas whose metres are more likely longitudes and latitudes."""
    if fleet.in_metres:
        return
    sites = fleet.existing if fleet.sites is None else fleet.sites
    areas = [area for area in (fleet.airspace.no_fly, fleet.airspace.fly_within) if area]
    places = [("sites", xy) for xy in np.split(sites[:, :2], [fleet.new.start]) if len(xy)]
    if users.frame is None:
        if any(_are_a_speck_of_degrees(xy, users) for _, xy in places):
            doubt(
                "the sites look like degrees, but the users are in plain metres",
                "give the sites in metres too, or as lon and lat with the users' --crs",
            )
        return
    for what, xy in places + [("areas", np.array(area.centroid.coords)) for area in areas]:
        if _repeat_the_frame(xy, users, users.frame):
            reader = "read_fleet" if what == "sites" else "read_areas"
            doubt(
                f"the {what} look like degrees, but a Fleet takes metres on the users' plane",
                f"for longitudes and latitudes, call otmodel.{reader}(frame, users)",
            )


def doubt_reach(
    users: Users, radio: Radio, max_range: float | None, max_loss: float | None
) -> None:
    """Doubt a limit on the links that would not hold for the real ones."""
    if max_loss is not None and radio.lacks_carrier:
        remedy = "--max-loss needs --frequency"
        if not radio.is_shannon:
            remedy += " and its load cost, or a limit less 20·log10(4πf/c) that is taken as given"
        doubt(
            f"the limit of {max_loss:g} dB is on path losses without the carrier's term, "
            "so real ones are higher, by 38 dB at 2 GHz",
            remedy,
        )
    if users.origin.displacement > 0 and (max_range, max_loss) != (None, None):
        doubt(
            "the greatest range or path loss holds for merged points, and users are up to "
            f"{users.origin.displacement:,.0f} m from theirs",
            "leave out --resolution, and crop with --bbox if there are too many points",
        )


def _are_a_speck_of_degrees(xy: Floats, users: Users) -> bool:
    size = np.ptp(xy, axis=0).max()
    if not (size > 0 and look_like_degrees(xy)) or look_like_degrees(users.xy):
        return False
    return bool(size < SPECK * max(map(np.ptp, users.xy.T)))


def _repeat_the_frame(xy: Floats, users: Users, frame: Frame) -> bool:
    """Tell whether most rows are the users' own longitude and latitude, in either order."""
    middle = np.array([frame.longitude, frame.latitude])
    margin = DEGREE_MARGIN + max(map(np.ptp, users.xy.T)) / METRES_PER_DEGREE
    if np.abs(middle).max() < 2 * margin:
        return False  # near 0,0 the two readings cannot be told apart
    near = [np.abs(xy - at).max(axis=1) < margin for at in (middle, middle[::-1])]
    return bool(2 * np.count_nonzero(near[0] | near[1]) > len(xy))
