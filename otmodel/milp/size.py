"""The size of models: whether one can be built in the time and memory at hand, and the record."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from otmodel.problem.errors import InputWarning
from otmodel.problem.result import ModelStats
from otmodel.runtime.clock import Clock
from otmodel.runtime.preemption import in_time

# Variables and rows together. A model of this size takes about 1.5 GB in Pyomo and HiGHS.
LARGEST_MODEL = 800_000

# Building one variable or row and handing it over takes this long.
SECONDS_EACH = 3e-5


def can_build(size: int, name: str, clock: Clock) -> bool:
    """Tell whether a model fits the time and memory. Warn if its size is why it does not."""
    seconds = size * SECONDS_EACH
    if size <= LARGEST_MODEL and seconds < clock.remaining:
        return True
    if seconds > 1 and not clock.should_stop():
        lacking = "memory" if size > LARGEST_MODEL else "time"
        warnings.warn(
            f"the {name} model was not built: its {size:,} variables and rows "
            f"would take too much {lacking}",
            InputWarning,
            stacklevel=2,
        )
    return False


def built_in_time(build: Callable[[], Any], clock: Clock) -> Any:
    """Return the model of `build`, or None if the clock expires first."""
    from pyomo.common.gc_manager import PauseGC  # slow to load

    def is_running(_: logging.LogRecord) -> bool:
        return not clock.expired

    # Pyomo would log the interruption as an error in the component that it was making.
    logger = logging.getLogger("pyomo.core")
    logger.addFilter(is_running)
    try:
        # The collector runs callbacks of weak references, which would swallow the interruption.
        with PauseGC():
            return in_time(build, clock)
    finally:
        logger.removeFilter(is_running)


def merged(earlier: ModelStats | None, later: ModelStats | None) -> ModelStats | None:
    """Keep the size of the larger model, the root bound of the earlier, and the nodes of both."""
    if earlier is None or later is None:
        return earlier or later
    larger = max(earlier, later, key=lambda stats: stats.nonzeros)
    return replace(larger, root_bound=earlier.root_bound, nodes=earlier.nodes + later.nodes)
