"""Units in the names of columns, such as "x (km)" or "bandwidth_mhz"."""

import math

from otmodel.io.geo.projection import metres_per_unit
from otmodel.io.readers.columns import HERTZ, METRES, stem_and_unit

# The international foot and the US survey foot differ by less than this share.
SAME_UNIT = 1e-5


def factor(name: str) -> float:
    """Metres or hertz in a unit of the column; 1 if its name gives none."""
    return (METRES | HERTZ).get(stem_and_unit(name)[1], 1.0)


def map_factor(name: str, crs: str | None) -> float:
    """The units of `crs`, or else metres, in a unit of a column of coordinates."""
    unit = stem_and_unit(name)[1]
    if unit not in METRES:
        return 1.0
    ratio = METRES[unit] / (1.0 if crs is None else metres_per_unit(crs))
    return 1.0 if math.isclose(ratio, 1, rel_tol=SAME_UNIT) else ratio
