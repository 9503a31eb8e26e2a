"""Answers to "how much can be served?", where only the reach limits whom a UAV serves."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.covering.crowds import CrowdSearch
from otmodel.covering.every import CoverSearch
from otmodel.covering.most import MostSearch
from otmodel.covering.places import (
    Discs,
    Places,
    Sites,
    links_at,
    nearest_uavs,
    reached,
    solution_of,
    with_stations,
)
from otmodel.covering.question import CoverQuestion, are_owed
from otmodel.covering.radius import best_altitude
from otmodel.engine.goal import QUICK_GAP
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.problem.outcome import Outcome, Pricing, Pricings
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import OutOfTimeError
from otmodel.runtime.job import Job

# The sweeps for discs may yield this many entries.
MOST_ENTRIES = 40e6
# If the bound allows for everyone, the search for a cover of all gets this share of the time.
COVER_SHARE = 0.3
# Free UAVs move to the centres of their cells at most this many times.
CENTRINGS = 10


class Covering:
    """Answers a series of questions on the same users, each with the objective "served".

    It keeps the last plan, the prices, and the points that decide whether all can be covered.
    """

    def __init__(self, most_entries: float = MOST_ENTRIES) -> None:
        self._most_entries = most_entries
        self._plan: Links | None = None
        self._price_shares: Floats | None = None
        self._few = np.zeros(0, np.int64)

    def __call__(self, job: Job) -> Outcome:
        """Serve the most load, or decide the job's target. Raise `NoCells` if no plan is found."""
        instance, fleet = job.instance, job.instance.fleet
        if fleet.kind == "fixed":
            return _at_sites(job)
        places = Discs(instance, self._most_entries) if fleet.can_move else Sites(instance)
        points = np.flatnonzero(instance.users.loads)
        points = points[~reached(links_at(instance, fleet.existing), points).union()]
        question = CoverQuestion(job, places, points, fleet.count - len(fleet.existing))
        with suppress(OutOfTimeError):
            self._search(question)
        _require_plan(question)
        solution = _solution(instance, places, question.plan)
        self._plan = question.plan
        served = float(instance.users.loads[solution.shares.point].sum())
        bound = question.served(question.bound) if question.bound > question.value else served
        job.log.report(served, bound, of=solution)
        is_bounded = question.proves or job.target is not None
        return Outcome(solution, bound if is_bounded else None, pricings=_pricings(question))

    def _search(self, question: CoverQuestion) -> None:
        job, loads = question.job, question.loads
        rng, start = np.random.default_rng(job.options.seed), self._start(question)
        covers = CoverSearch(rng, self._few)
        try:
            if question.owed.any() and question.value == -np.inf:
                if (apart := covers.run(job, question, question.owed, start)) is not None:
                    raise NoCells(_no_cover(question, apart))
                if question.value == -np.inf or question.is_over:
                    return
            # A plan that passes the cutoff covers each point whose load alone would lose that.
            spare = question.total - question.cutoff
            wanted = question.owed | (loads >= spare)
            if loads[~wanted].sum() < spare and not question.is_over:
                if (apart := covers.run(job, question, wanted, start)) is not None:
                    is_optional = np.isin(question.points, apart) & ~question.owed
                    question.limit(question.total - loads[is_optional].min())
                return
            if not question.is_over:
                self._search_most(question, covers)
        finally:
            self._few = covers.few

    def _search_most(self, question: CoverQuestion, covers: CoverSearch) -> None:
        job, loads, points = question.job, question.loads, question.points
        if self._price_shares is None:
            self._price_shares = np.full(len(job.instance.users), 0.5)
        sets = question.places.sets(points, job.clock)
        prices = loads * self._price_shares[points]
        search: CrowdSearch | MostSearch
        if sets is None:
            assert isinstance(question.places, Discs)
            search = CrowdSearch(question, question.places, prices, covers.rng)
        elif len(sets):
            search = MostSearch(question, sets, prices, covers.rng)
        else:
            return question.limit(0.0)
        search.start()
        if question.bound >= question.total and not question.is_over:
            everyone = np.ones(len(points), np.bool_)
            if covers.run(job.within(COVER_SHARE), question, everyone, question.plan) is not None:
                question.limit(question.total - loads.min())
        search.finish(_enough(job))
        self._price_shares[points] = question.prices = search.prices / loads
        return None

    def _start(self, question: CoverQuestion) -> Links:
        """Offer the job's start and the last plan. Return the latter, if there is one."""
        job, places, plans = question.job, question.places, [question.plan]
        if job.positions is not None:
            plans.append(places.near(np.asarray(job.positions)[job.instance.fleet.new]))
        if self._plan is not None:
            plans.append(places.adopted(self._plan))
        for plan in map(question.trimmed, plans):
            question.offer(plan)
        return plan


def _pricings(question: CoverQuestion) -> Pricings | None:
    """Give the question's prices to a certificate. Those whom a held station reaches pay 0."""
    if question.prices is None:
        return None
    prices = np.zeros(len(question.job.instance.users))
    prices[question.points] = question.prices
    return {(): Pricing(prices, np.zeros(0), -question.served(question.bound))}


def _enough(job: Job) -> float:
    """Find the gap at which a search that is not quick may end."""
    if not job.instance.fleet.can_move or job.options.prove:
        return 0.0
    return QUICK_GAP if job.target is None else 0.0


def _no_cover(question: CoverQuestion, points: Ints) -> str:
    if len(points) == 1:
        return f"point {points[0]} must be served, and no place that a UAV may take reaches it"
    listed = ", ".join(map(str, points[:8])) + (", ..." if len(points) > 8 else "")
    return (
        f"{len(points)} points ({listed}) must be served, and it takes more than "
        f"{question.count} UAV{'s' * (question.count > 1)} to reach them"
    )


def _require_plan(question: CoverQuestion) -> None:
    """Raise `NoCells` unless the best plan covers the points that are owed, and the least share."""
    instance = question.job.instance
    if question.value == -np.inf:
        raise NoCells("no plan was found that reaches all who must be served", proved=False)
    if question.value <= question.below_floor:
        is_proved, total = question.bound <= question.below_floor, instance.users.loads.sum()
        share = question.served(question.bound if is_proved else question.value) / total
        claim = "the UAVs can reach at most" if is_proved else "the best plan found reaches"
        raise NoCells(f"{claim} {share:.6g} of the load, below {instance.serve:g}", is_proved)


def _at_sites(job: Job) -> Outcome:
    """Serve all who are in reach of the given sites, at the altitude that reaches farthest."""
    instance, fleet, users = job.instance, job.instance.fleet, job.instance.users
    assert fleet.sites is not None
    links = widest = links_at(instance, fleet.sites)
    points = np.flatnonzero(users.loads)
    if fleet.can_move:
        discs = Discs(instance, 0)
        links = links_at(instance, discs.near(fleet.sites).positions)
        widest = replace(links, max_range=discs.radius, max_loss=np.inf)
    nearest, is_in_reach = nearest_uavs(links), reached(widest, points).union()
    owed = are_owed(instance, points)
    for is_served, is_proved in ((is_in_reach, True), (nearest[points] >= 0, False)):
        for point in points[owed & ~is_served][:1]:
            raise NoCells(f"point {point} must be served, and no site reaches it", is_proved)
        if (
            instance.serve
            and (rest := users.loads[points[~is_served]].sum()) > instance.most_unserved
        ):
            share = 1 - rest / users.loads.sum()
            reason = f"the sites reach {share:.6g} of the load, below {instance.serve:g}"
            raise NoCells(reason, is_proved)
    bound = float(users.loads[points[is_in_reach]].sum())
    return Outcome(Solution(links.positions, nearest), bound)


def _solution(instance: Instance, places: Places, plan: Links) -> Solution:
    """Give each point to its UAV of least loss. Free UAVs go to the centres of their cells."""
    if not len(plan.positions):
        plan = places.near(np.append(instance.users.xy[0], 0.0)[None])
    links = with_stations(instance, plan)
    nearest, first = nearest_uavs(links), len(instance.fleet.existing)
    for _ in range(CENTRINGS if isinstance(places, Discs) else 0):
        assert isinstance(places, Discs)
        points = np.flatnonzero((nearest >= first) & (instance.users.loads > 0))
        if not len(points):
            break
        uavs, cell = np.unique(nearest[points], return_inverse=True)
        plan = places.around([points[cell == k] for k in range(len(uavs))])
        longest = plan.distances(cell, points).max()
        plan.positions[:, 2] = best_altitude(instance, longest, places.altitude)
        if (plan.allowed_losses(cell, points) == np.inf).any():
            break
        links, before = with_stations(instance, plan), nearest
        if np.array_equal(nearest := nearest_uavs(links), before):
            break
    return solution_of(instance, links)
