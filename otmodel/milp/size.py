"""Whether a model can be built in the time and the memory at hand."""

import warnings

from otmodel.problem.errors import InputWarning
from otmodel.runtime.clock import Clock

# Variables and rows together. A model of this size takes about 1.5 GB in Pyomo and HiGHS.
LARGEST_MODEL = 800_000

# To build one variable or row and hand it over, which cannot be interrupted.
SECONDS_EACH = 2e-5


def can_build(size: int, name: str, clock: Clock) -> bool:
    """Warns if the model is refused for its size, and not just because time is up."""
    seconds = size * SECONDS_EACH
    if size <= LARGEST_MODEL and seconds < clock.remaining:
        return True
    if seconds > 1 and not clock.expired:
        lacking = "memory" if size > LARGEST_MODEL else "time"
        warnings.warn(
            f"the {name} model was not built: its {size:,} variables and rows "
            f"would take too much {lacking}",
            InputWarning,
            stacklevel=2,
        )
    return False
