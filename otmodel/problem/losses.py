"""Path losses of one's own: a function of the geometry, or a table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Bools, Floats, Ints, frozen_floats
from otmodel.problem.doubts import Doubts, doubt
from otmodel.problem.errors import InputError
from otmodel.problem.loss_units import Suspicion, first_mark, other_unit

# The largest finite loss is low enough that a sum of weighted losses cannot overflow.
LARGEST_LOSS = 1e100
# Differences are taken over this share of the distance.
SLOPE_STEP = 1e-6

NEEDS_SITES = "a loss table needs --sites or --candidates, and one altitude each"


class Formula(Protocol):
    """L(r, h), for ground distance r and altitude h in metres. The two broadcast."""

    def path_loss(self, distance: ArrayLike, altitude: ArrayLike) -> Floats: ...

    def path_loss_slopes(self, r: Floats, h: Floats | float) -> tuple[Floats, Floats, Floats]: ...


@dataclass(frozen=True)
class LossFunction:
    """Any function of the arrays r and h. An infinite loss forbids the link."""

    function: Callable[[Floats, Floats], ArrayLike]

    def path_loss(self, distance: ArrayLike, altitude: ArrayLike) -> Floats:
        """Call the function, and check its values. Every bound needs losses of 0 or more."""
        r, h = (np.array(a, dtype=float) for a in np.broadcast_arrays(distance, altitude))
        try:
            losses = np.array(np.broadcast_to(self.function(r, h), r.shape), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the channel's function must take arrays r and h, and return their losses: {error}"
            ) from error
        for at in np.flatnonzero(~_is_loss(losses))[:1]:
            raise InputError(
                f"a path loss must be 0 or more, or inf; the channel gives {losses.flat[at]:g} "
                f"at r = {r.flat[at]:g} m and h = {h.flat[at]:g} m"
            )
        return losses

    def path_loss_slopes(self, r: Floats, h: Floats | float) -> tuple[Floats, Floats, Floats]:
        """Compute L, ∂L/∂r and ∂L/∂h by forward differences. Beside an inf, a slope is 0."""
        loss, step = self.path_loss(r, h), SLOPE_STEP * np.hypot(r, h)
        with np.errstate(invalid="ignore", divide="ignore"):
            by_r, by_h = (
                np.nan_to_num((self.path_loss(*at) - loss) / step, posinf=0, neginf=0)
                for at in ((r + step, h), (r, h + step))
            )
        return loss, by_r, by_h


@dataclass(frozen=True, eq=False, init=False)
class LossTable:
    """Linear path losses, with a row for each site or candidate and a column for each point.

    Existing stations have the first rows. An entry that is inf or NaN forbids the pair.
    Numbers that look like decibels, gains or marks for no link are refused as the path losses of a
    radio link, unless they are `linear` for certain or are taken `as_given`. A reader judges the
    numbers as they were written, and leaves its finding as the `suspicion`.
    """

    losses: Floats
    linear: bool
    as_given: bool
    doubts: Doubts = field(repr=False)
    suspicion: Suspicion | None = field(repr=False)

    def __init__(
        self,
        losses: ArrayLike,
        *,
        linear: bool = False,
        as_given: bool = False,
        doubts: Doubts = (),
        suspicion: Suspicion | None = None,
    ) -> None:
        given = frozen_floats(losses, "the losses")
        if given.ndim != 2:
            raise InputError(f"a loss table needs a row for each site; got shape {given.shape}")
        table = frozen_floats(np.where(np.isnan(given), np.inf, given), "the losses")
        for site, point in np.argwhere(~_is_loss(table))[:1]:
            raise InputError(
                f"site {site}, point {point}: a linear path loss must be in 0..{LARGEST_LOSS:g}, "
                f"or inf; got {table[site, point]:g}"
            )
        vars(self).update(losses=table, linear=linear, as_given=as_given, doubts=doubts)
        vars(self).update(suspicion=suspicion)

    def of_sites(self, rows: Ints | slice) -> "LossTable":
        """Keep the `rows` of some sites. The whole table has been judged, so the part is not."""
        return LossTable(self.losses[rows], linear=True, doubts=self.doubts)

    def doubt_unit(self) -> None:
        """Doubt numbers that cannot be the linear path losses of radio links."""
        if self.suspicion is not None:
            doubt(*self.suspicion)
        if self.linear:
            return
        if other := other_unit(self.losses, "linear"):
            likely, finding = other
            losses = "10 ** (values / 10)" if likely == "db" else "1 / values"
            doubt(
                f"a LossTable takes linear losses, but {finding}",
                f"give it {losses}, or linear=True if they are linear losses",
            )
        elif mark := first_mark(self.losses, is_linear=True):
            doubt(
                f"site {mark[0]}, point {mark[1]}: a loss of {self.losses[mark]:g} looks like a "
                "mark for no link, but is the best of links",
                "write inf for no link, or give linear=True",
            )


def _is_loss(values: Floats) -> Bools:
    return np.asarray((values >= 0) & ((values <= LARGEST_LOSS) | (values == np.inf)))
