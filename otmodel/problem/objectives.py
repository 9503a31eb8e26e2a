"""What an instance optimises: the least power, the most served, a utility, or a tightest limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError, unknown_name

# The largest utility is low enough that a weighted sum of them cannot overflow.
LARGEST_UTILITY = 1e100
# A utility may rise with the loss by this share of its largest value, through rounding.
UTILITY_ROUNDING = 1e-12


@dataclass(frozen=True)
class Utility:
    """The objective Σ w_j·u(L_ij)·x_ij, which is maximised.

    The `function` u takes an array of linear path losses, as `Instance.path_loss` gives them. It
    is never negative, and does not rise with the loss. A user who is left out has no utility.
    """

    function: Callable[[Floats], ArrayLike]

    def __post_init__(self) -> None:
        if not callable(self.function):
            kind = type(self.function).__name__
            raise InputError(f"a Utility takes a function of the path loss, not {kind}")

    def __call__(self, losses: Floats) -> Floats:
        """Compute u for each of the `losses`, with 0 for an infinite one, and check its values."""
        is_link, values = np.asarray(losses < np.inf), np.zeros(np.shape(losses))
        finite = np.asarray(losses)[is_link]
        try:
            with np.errstate(divide="ignore", over="ignore"):
                found = np.broadcast_to(
                    np.asarray(self.function(finite.copy()), float), finite.shape
                )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"a Utility's function must take an array of losses, and return theirs: {error}"
            ) from error
        for at in np.flatnonzero(~((found >= 0) & (found <= LARGEST_UTILITY)))[:1]:
            raise InputError(
                f"a utility must be a finite number of 0 or more; at a path loss of "
                f"{finite[at]:g} it is {found[at]:g}"
            )
        values[is_link] = found
        return values

    def require_falling(self, losses: Floats) -> None:
        """Refuse a function that is seen to rise between any two of these finite `losses`."""
        rising = np.sort(losses, axis=None)
        values = self(rising)
        rises = np.diff(values) > UTILITY_ROUNDING * values.max(initial=0)
        for at in np.flatnonzero(rises)[:1]:
            raise InputError(
                f"a utility must not rise with the path loss, but it is {values[at]:g} at "
                f"{rising[at]:g} and {values[at + 1]:g} at {rising[at + 1]:g}"
            )


@dataclass(frozen=True)
class Criterion:
    """A kind of objective, with the `name` and the `unit` that results give it.

    One that `is_limit` makes the rule of its name as tight as it can be. One that `leaves_out`
    users by its nature serves no least share unless it is given one.
    """

    name: str
    unit: str
    summary: str
    is_maximised: bool = False
    is_limit: bool = False
    leaves_out: bool = False

    @property
    def is_cost(self) -> bool:
        """Whether the objective is the power, with any costs that are added to it."""
        return not (self.is_limit or self.leaves_out)

    @property
    def sign(self) -> float:
        """The factor that makes the objective one to minimise."""
        return -1.0 if self.is_maximised else 1.0

    @property
    def worst(self) -> float:
        """A value that every solution beats."""
        return self.sign * math.inf

    def beats(self, value: float, other: float, margin: float = 0.0) -> bool:
        """Tell whether `value` is better than `other`, by more than the share `margin` of that."""
        return self.sign * value < self.sign * other * (1 - self.sign * margin)


COST = Criterion("cost", "W", "The least power and other costs")
UTILITY = Criterion("utility", "", "The most utility", is_maximised=True, leaves_out=True)
# The objectives that have a name.
OBJECTIVES = {
    criterion.name: criterion
    for criterion in (
        Criterion("power", "W", "The least power, with any other costs. The default"),
        Criterion("served", "", "The most load served", is_maximised=True, leaves_out=True),
        Criterion("uavs", "", "The fewest new UAVs that fly", is_limit=True),
        Criterion("max-power", "W", "The least power of the worst new UAV", is_limit=True),
        Criterion("max-range", "m", "The shortest longest link, on the ground", is_limit=True),
        Criterion("max-loss", "", "The least path loss of the worst link", is_limit=True),
        Criterion(
            "rate", "bit/s", "The highest rate within the caps", is_maximised=True, is_limit=True
        ),
    )
}


def criterion_of(objective: object) -> Criterion:
    """Look up the kind of a caller's objective, which is a name or a `Utility`."""
    if isinstance(objective, Utility):
        return UTILITY
    if not isinstance(objective, str):
        kind = type(objective).__name__
        raise InputError(f"the objective must be a name or an otmodel.Utility, not {kind}")
    if objective not in OBJECTIVES:
        raise unknown_name("objective", objective, OBJECTIVES)
    return OBJECTIVES[objective]
