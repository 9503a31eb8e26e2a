"""Dual ascent: the one loop that drives the bundle method, for cells, candidates and positions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from otmodel.engine.proximal import BundleMethod
from otmodel.runtime.clock import Clock

# Subproblems are solved to this share of the gap that is asked for.
PRICING_TOLERANCE = 0.05


class DualFunction(Protocol):
    """A relaxation that has been priced once. `step` prices it at the method's next proposal."""

    method: BundleMethod

    @property
    def value(self) -> float: ...

    def step(self) -> None: ...


@dataclass(frozen=True)
class AscentParams:
    """The ascent stalls when `window` values span less than the share `stall` of what is missing.

    Branching closes a wide gap slowly, so the share shrinks past a relative gap of `narrow`. It
    aims the share `overshoot` past its target. It waits `patience` steps for an increase that is
    only predicted.
    """

    window: int
    stall: float
    narrow: float = 1.0
    overshoot: float = 0.0
    most_steps: int = 300
    patience: int = 400

    def least_gain(self, value: float, target: float) -> float:
        missing = abs(target - value)
        return self.stall * min(missing, math.sqrt(missing * self.narrow * abs(target)))


def ascend(
    dual: DualFunction,
    target: Callable[[], float],
    params: AscentParams,
    clock: Clock,
    tolerance: float = 0.0,
) -> Iterator[int]:
    """Step until the value reaches `target()`, stalls, or the time is up.

    It yields the number of pricings after each, so that the caller can look for solutions. A gain
    below `tolerance` always counts as a stall.
    """
    recent: list[float] = []
    for step in range(1, params.most_steps + 1):
        yield step
        recent.append(dual.value)
        least = max(params.least_gain(dual.value, target()), tolerance)
        is_stalled = step == params.most_steps or _span(recent, params.patience) < least
        is_stalled |= max(_span(recent, params.window), dual.method.predicted_increase) < least
        if is_stalled or dual.value >= (1 + params.overshoot) * target() or clock.should_stop():
            return
        dual.step()


def _span(values: list[float], count: int) -> float:
    """That of the last `count` values; inf if there are fewer."""
    return max(values[-count:]) - min(values[-count:]) if len(values) >= count else math.inf
