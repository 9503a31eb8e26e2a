"""Four places with 18 users, to be written in many forms."""

import numpy as np
import pandas as pd
import pytest

from otmodel.io.geo.projection import WGS84, to_map

ROWS = [(13.4, 52.52, 3), (13.41, 52.53, 4), (13.38, 52.51, 5), (13.42, 52.5, 6)]
FRAME = pd.DataFrame(ROWS, columns=["lon", "lat", "users"])
DEGREES = np.array(ROWS)[:, :2]


def lines(header, row):
    """`row` is a format of the longitude, the latitude and the users."""
    return "\n".join([header, *(row.format(*values) for values in ROWS)]) + "\n"


CSV = lines("lon,lat,users", "{},{},{}")


def degrees_of(users):
    return to_map(users.xy, users.frame, WGS84)


def assert_berlin(users, weights=(3, 4, 5, 6)):
    assert users.frame is not None
    assert degrees_of(users) == pytest.approx(DEGREES, abs=1e-8)
    assert users.weights.tolist() == list(weights)
