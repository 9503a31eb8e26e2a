"""Greedy covering: add in turn the place that serves the most further load (Church, ReVelle, 1974).

A place takes the users who are still left out, those of least loss first, within its reach, its
load limit and its cap. Under a utility it gains what it adds to each user's. Users who must be
served come first, and ties go to the place that saves the most path loss. The cells are found anew
once the places are chosen. Under rules between UAVs, a place must fit with those before it.

The places are the candidates or, with free positions, those of the users at a few altitudes. A gain
hardly ever grows, so only the places whose last gains were the highest are rated again (Minoux).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from otmodel.association.steps import Step, by_lemma1
from otmodel.baselines.stand_in import by_limit, by_most_served
from otmodel.deployment.alternation import best_over
from otmodel.heuristics.positions.surrogate import surrogate
from otmodel.location.starts import at_widest_reach, first_positions
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.instance import Instance, at_every_site
from otmodel.problem.objectives import Utility
from otmodel.problem.outcome import Outcome
from otmodel.problem.stations import Stations
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import blocks

# Free positions get as many places as make MOST_PAIRS with the points, within this range.
MOST_PAIRS, PLACES = 4_000_000, (50, 2000)
ALTITUDES = 4
# So many places are rated again at once, and the last split point of a cell is cut so finely.
BATCH, PARTS = 16, 256


def greedy_covering(job: Job) -> Outcome:
    """Choose the places greedily, and find their cells, by Lemma 1 if the objective is a cost.

    A limit is made as tight as the greedy choice allows.
    """
    instance = job.instance
    if instance.criterion.is_limit:
        return by_limit(
            job, partial(_covering, by_most_served, is_sparing=instance.objective == "uavs")
        )
    return _covering(by_lemma1 if instance.criterion.is_cost else by_most_served, job)


def _covering(cells: Step, job: Job, is_sparing: bool = False) -> Outcome:
    """Try each altitude. If it `is_sparing`, no UAV is added once the job's target is reached."""
    enough = job.target if is_sparing and job.target is not None else np.inf
    return best_over(replace(job, cells=None), _choices(job, enough), cells)


def _choices(job: Job, enough: float) -> Iterator[Floats]:
    """Yield the positions that are chosen at each altitude."""
    instance, fleet = job.instance, job.instance.fleet
    if fleet.kind == "among":
        assert fleet.sites is not None
        yield fleet.sites[_Greedy(instance, fleet.sites, job.clock).chosen(enough)]
        return
    if fleet.sites is not None and fleet.is_placed:
        yield fleet.sites
        return
    ground = _ground(job) if fleet.sites is None else fleet.sites[:, :2]
    for height in _heights(instance):
        places = np.vstack(
            [fleet.existing, np.column_stack([ground, np.full(len(ground), height)])]
        )
        if fleet.sites is None:
            places = places[_Greedy(instance, places, job.clock).chosen(enough)]
        yield places


def _ground(job: Job) -> Floats:
    """List the users' places, merged if there are many, and moved into the airspace."""
    instance, rng = job.instance, np.random.default_rng(job.options.seed)
    count = int(np.clip(MOST_PAIRS / len(instance.users), *PLACES))
    xy = surrogate(instance, count, rng, job.clock).instance.users.xy
    return instance.fleet.airspace.nearest(np.unique(xy, axis=0))


def _heights(instance: Instance) -> list[float]:
    """List the altitudes to try, from that of the widest reach."""
    assert instance.fleet.altitude is not None
    low, high = instance.fleet.altitude
    widest = at_widest_reach(instance, first_positions(instance))[-1, 2]
    others = low + (high - low) * np.linspace(0, 1, ALTITUDES) ** 3
    return list(dict.fromkeys([float(widest), *others.tolist()]))


class _Greedy:
    """Chooses among `places`, of which the first are the existing stations.

    `held` is what each point is worth so far, and `nearest` its least loss at a chosen place,
    which starts well above the losses of a sample of them.
    """

    def __init__(self, instance: Instance, places: Floats, clock: Clock) -> None:
        self.instance, self.clock, users = instance, clock, instance.users
        self.links, self.points = instance.links(places), np.flatnonzero(users.weights)
        self.loads, self.held = users.loads[self.points], np.zeros(len(self.points))
        self.is_owed = (users.penalty_rates[self.points] == np.inf) & instance.leaves_out
        rates = self.links.rates(
            np.arange(0, len(places), len(places) // BATCH + 1)[:, None], self.points
        )
        self.nearest = np.full(len(self.points), 2 * rates.max(initial=0, where=rates < np.inf))
        self.stations = at_every_site(instance).stations

    def chosen(self, enough: float) -> Ints:
        """Choose a place for each UAV, or for as many as are worth `enough` together."""
        fleet, size = self.instance.fleet, len(self.links.positions)
        first, is_among = len(fleet.existing), fleet.kind == "among"
        is_open = (np.arange(size) >= first) & (fleet.is_usable if is_among else True)
        chosen, gains = list(range(first)), np.full((size, 3), np.inf)
        for station in chosen:
            self._take(station, station)
        for uav in range(first, fleet.count):
            if chosen and self.held.sum() >= enough and self.held[self.is_owed].all():
                break
            if not (is_among or fleet.is_uniform):
                gains[:] = np.inf
            fits = is_open
            if fleet.formation:
                flying = np.array(chosen[first:], int)
                fits = is_open & fleet.formation.may_join(self.links.positions, flying)
            if chosen and not fits.any():
                break
            place = self._best(gains, np.flatnonzero(fits if fits.any() else is_open), uav)
            chosen.append(place)
            self._take(place, uav)
            is_open[place] = not is_among
        return np.array(chosen)

    def _best(self, gains: Floats, places: Ints, uav: int) -> int:
        """Rate the leading places again, until the best one has a gain that is fresh."""
        is_fresh = np.zeros(len(gains), np.bool_)
        while True:
            ranked = places[np.lexsort(-gains[places].T[::-1])]
            stale = ranked[~is_fresh[ranked]]
            if is_fresh[ranked[0]] or (self.clock.should_stop() and is_fresh.any()):
                return int(ranked[is_fresh[ranked]][0])
            stale = stale[: max(BATCH, int((gains[stale, 0] == np.inf).sum()))]
            for block in blocks(len(stale), len(self.points)):
                added, rates = self._offers(batch := stale[block], uav)
                saved = (self.nearest - rates).clip(min=0) @ self.loads
                gains[batch] = np.column_stack([added @ self.is_owed, added.sum(axis=1), saved])
                is_fresh[batch] = True
                if self.clock.should_stop():
                    break

    def _take(self, place: int, uav: int) -> None:
        added, rates = self._offers(np.array([place]), uav)
        self.held += added[0]
        self.nearest = np.minimum(self.nearest, rates[0])

    def _offers(self, places: Ints, uav: int) -> tuple[Floats, Floats]:
        """Compute what a UAV at each place would add at each point, and its losses per load."""
        instance = self.instance
        rates = self.links.rates(places[:, None], self.points)
        if isinstance(utility := instance.objective, Utility):
            losses = self.links.allowed_losses(places[:, None], self.points)
            worth = instance.users.weights[self.points] * utility(losses)
        else:
            worth = np.where(rates < np.inf, self.loads, 0.0)
        added = (worth - self.held).clip(min=0)
        stations = self.stations[places if instance.fleet.kind == "among" else 0 * places + uav]
        if np.isfinite([stations.max_load, stations.max_power]).any():
            wanted = self.loads * added / np.where(worth > 0, worth, 1)
            added *= self._fitting(stations, wanted, np.where(added > 0, rates, 0.0))
        return added, rates

    def _fitting(self, stations: Stations, loads: Floats, rates: Floats) -> Floats:
        """Find the share of each of the `loads` that fits, in the order of the `rates`."""

        def fits(load: Floats, loss: Floats) -> Bools:
            powers = stations.cost.power(load.T, self.instance.radio.noise * loss.T)
            return np.asarray((stations.max_load >= load.T) & (powers <= stations.max_power)).T

        may_fit = self.instance.split | fits(loads, loads * rates)
        order = np.lexsort((rates, np.broadcast_to(~self.is_owed, rates.shape)))
        loads, rates = (np.take_along_axis(a, order, axis=1) for a in (loads * may_fit, rates))
        totals, losses = np.cumsum(loads, axis=1), np.cumsum(loads * rates, axis=1)
        taken = fits(totals, losses).astype(np.float64)
        if self.instance.split:
            rows, next_ = np.arange(len(order)), taken.argmin(axis=1)
            missing = loads[rows, next_, None] * np.linspace(1, 0, PARTS + 1)[1:]
            parts = fits(
                totals[rows, next_, None] - missing,
                losses[rows, next_, None] - missing * rates[rows, next_, None],
            )
            taken[rows, next_] = parts.mean(axis=1)
        np.put_along_axis(shares := np.empty(order.shape), order, taken, axis=1)
        return np.asarray(shares * may_fit)
