"""Dual ascent by the bundle method, for cells, candidates and positions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from otmodel.engine.bundle import Bundle
from otmodel.engine.columns import FLIES, STATION
from otmodel.engine.dual import DualBound, DualFunction
from otmodel.engine.oracle import ColumnOracle
from otmodel.engine.proximal import BundleMethod, DualState
from otmodel.problem.arrays import Floats
from otmodel.runtime.clock import Clock


class Stepper(Protocol):
    """A bundle method that has priced once. `step` prices at its next proposal."""

    method: BundleMethod

    @property
    def value(self) -> float: ...

    def step(self) -> None: ...


class BundleAscent:
    """Raises a dual function that is priced to `tolerance` watts. `best` is its highest bound."""

    def __init__(
        self,
        dual: DualFunction,
        oracle: ColumnOracle,
        start: DualState,
        tolerance: float,
        clock: Clock,
    ) -> None:
        self._dual, self._oracle, self._clock = dual, oracle, clock
        stations, size, rows = len(dual.choice.groups), len(dual.weights), len(dual.rows)
        self._tolerance = tolerance / max(dual.choice.cheapest(-np.ones(stations)).sum(), 1)
        bundle, weights = self._fitting(start.bundle), dual.weights
        if rows:
            bundle, weights = dual.limit_planes.plus(bundle), np.r_[weights, np.ones(rows)]
        # The home cells serve every point already.
        demand = np.r_[np.ones(size), np.zeros(rows)] if oracle.home is None else None
        permanent = len(dual.limit_planes) if rows else 0
        self.method = BundleMethod(
            replace(start, bundle=bundle), weights, demand, tolerance, permanent
        )
        self.best = DualBound.at(np.zeros(size), np.zeros(stations), -np.inf)
        self._price()

    @property
    def value(self) -> float:
        return self.best.value

    @property
    def state(self) -> DualState:
        """The warm start for another ascent, which has the stations' planes alone."""
        state = self.method.state
        if not self._dual.rows:
            return state
        return replace(state, bundle=state.bundle.only(state.bundle.data[:, STATION] >= 0))

    @property
    def flying(self) -> Floats:
        """The extent to which the fractional solution flies each station."""
        bundle = self.method.bundle
        stations, flies = bundle.data[:, STATION].astype(np.int64), bundle.data[:, FLIES] > 0
        return np.bincount(stations[flies], bundle.weights[flies], len(self.best.least)).astype(
            float
        )

    def step(self) -> None:
        self.method.propose(self._clock)
        self._price()

    def _fitting(self, bundle: Bundle) -> Bundle:
        """Keep the planes that the choice permits, in its groups."""
        choice, stations = self._dual.choice, bundle.data[:, STATION].astype(np.int64)
        bundle = replace(bundle, groups=choice.groups[stations])
        fits = (bundle.groups >= 0) & (choice.optional[stations] | (bundle.data[:, FLIES] > 0))
        return bundle if fits.all() else bundle.only(fits)

    def _price(self) -> None:
        """Add each station's column, or its staying grounded where that is allowed and cheaper."""
        dual, oracle = self._dual, self._oracle
        if (found := dual.at(self.method.trial, oracle, self._tolerance)) is None:
            return
        if found.value > self.value:
            self.best = found
        optional, charges = dual.choice.optional, found.terms.charges
        lowest = [
            None if optional[i] and column.value >= -charges[i] else column
            for i, column in zip(oracle.stations.tolist(), oracle.columns, strict=True)
        ]
        self.method.add(dual.planes(oracle.stations, lowest, dual.activities(oracle)))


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
    dual: Stepper,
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
    """Compute the range of the last `count` values, which is inf if there are fewer."""
    return max(values[-count:]) - min(values[-count:]) if len(values) >= count else math.inf
