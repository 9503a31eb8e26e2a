"""Plans that only the rules hold back: the most served, a utility, and balanced powers."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.check.evaluation import score
from otmodel.deployment.rules import NO_POSITIONS, power_alone, uncapped
from otmodel.heuristics.positions.deployments import Deployment
from otmodel.heuristics.positions.filler import LEEWAY, Aim, Filler
from otmodel.heuristics.positions.islands import search_rounds
from otmodel.heuristics.positions.surrogate import Surrogate, search_points, surrogate
from otmodel.problem.arrays import Floats
from otmodel.problem.fleet import LIMIT_TOLERANCE
from otmodel.problem.instance import Instance
from otmodel.problem.objectives import Utility
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job

# The search on a surrogate that is not the instance takes this share of the time, and so many of
# its best deployments are then tried on the true points.
SEARCH_SHARE, FINALISTS = 0.8, 4
# Above so many points that is slow. The search then has this share, and only its first deployment
# is tried before it ends, with no descent.
MANY_POINTS, LARGE_SEARCH_SHARE = 50_000, 0.5
# On the true points, those that may be split are cut into so many pieces for each mean cell.
FINE_PIECES = 400
# A UAV with room tries these shares of one more point.
TOP_UPS = np.linspace(0, 1, 4097) ** 3


def most_served(job: Job, on_first: Callable[[Solution], None] = lambda _: None) -> Solution:
    """Find the plan of the most load served, or of the most utility, no worse than the start.

    The search stops at the job's target. Raise `NoCells` if no plan is found that keeps the rules.
    """
    instance, best, most = job.instance, job.cells, -np.inf
    if best is not None:
        most = score(instance, best).objective
    enough = np.inf if job.target is None else job.target
    if instance.objective == "served":
        enough = min(enough, float(instance.users.loads.sum()) * (1 - LIMIT_TOLERANCE))
    for plan in _plans(job) if most < enough else ():
        evaluation = score(instance, plan)
        if evaluation.feasible and evaluation.objective > most:
            is_first, best, most = best is None, plan, evaluation.objective
            job.log.report(most, of=best)
            if is_first:
                on_first(best)
        if most >= enough:
            break
    if best is None:
        raise NoCells(NO_POSITIONS, proved=False)
    return best


def balanced(job: Job) -> Solution:
    """Find the plan with the least ratio of any station's power to its cap.

    The plan may pass the caps, and keeps all other rules, with the instance's share to serve. The
    job's cells may pass the caps too, and its target is a ratio. Raise `NoCells` if none is found.
    Some station must have a cap.
    """
    instance, loose = job.instance, uncapped(replace(job.instance, objective="served"))
    search = _Search(job, _priced(instance, 0.0), aim=Aim.BALANCE, enough=job.target or 0.0)
    best, least = None, np.inf
    for plan in search.plans():
        evaluation = score(loose, plan)
        ratio = float((evaluation.powers / instance.fleet.max_power).max())
        if evaluation.feasible and ratio < least:
            best, least = plan, ratio
        if least <= (job.target or 0.0):
            break
    if best is None:
        raise NoCells(NO_POSITIONS, proved=False)
    return best


def polished(job: Job) -> Solution | None:
    """Descend once from the job's positions. Return None if that ends with a rule broken."""
    assert job.positions is not None
    search = _Search(job, _posed(job.instance))
    start = search.coarse.deployment(job.instance, job.cells)
    found = search.filler.local_optimum(job.positions, job.clock, start)
    plans = search.finished(found, job.clock)
    return next((plan for plan in plans if score(job.instance, plan).feasible), None)


def any_plan(job: Job) -> Solution | None:
    """Look for a plan that keeps the instance's rules, whatever it costs."""
    instance = job.instance
    asked = replace(instance, objective="served", serve=float(instance.serve))
    needed = instance.serve * float(instance.users.loads.sum()) * (1 - LEEWAY)
    try:
        return most_served(replace(job, instance=asked, target=needed).part())
    except NoCells:
        return None


def _plans(job: Job) -> Iterator[Solution]:
    """Yield plans, which mostly get better and keep the rules."""
    instance, total = job.instance, float(job.instance.users.loads.sum())
    posed = _posed(instance)
    if isinstance(instance.objective, Utility):
        yield from _Search(job, posed).plans()
        return
    spare = total - max(job.target or 0.0, instance.serve * total * (1 - LEEWAY))
    if spare > 2 * LIMIT_TOLERANCE * total:
        yield from _Search(job, posed, enough=0.0 if job.target is None else spare).plans()
        return
    # How far a plan for all is from the rules tells more than how many a valid one leaves out.
    is_capped = instance.fleet.has_limit("max_power")
    aim, enough = (Aim.BALANCE, 1 + LEEWAY) if is_capped else (Aim.FORGONE, 0.0)
    search = _Search(job, replace(posed, serve=1.0), aim, enough)
    yield from search.plans()
    if instance.leaves_out:
        assert search.leader is not None
        rest = _Search(replace(job, cells=None), posed)
        start = rest.coarse.carried(search.leader, search.coarse.instance)
        found = rest.filler.local_optimum(start.positions, job.clock, start)
        yield from rest.finished(found, job.clock)


def _posed(instance: Instance) -> Instance:
    """Give each user its worth as a penalty. The most served needs no least share to steer it."""
    if isinstance(instance.objective, Utility):
        return _priced(instance, 1.0)
    return replace(_priced(instance, instance.users.demand), serve=0.0)


def _priced(instance: Instance, worth: float | Floats) -> Instance:
    """Drop the costs, and give each user who may be left out this `worth` times N0 as a penalty."""
    objective = instance.objective if isinstance(instance.objective, Utility) else "served"
    plain = power_alone(replace(instance, objective=objective, serve=float(instance.serve)))
    penalty = plain.users.penalty_rates + worth * instance.radio.noise
    return replace(plain, users=plain.users.but(penalty=penalty))


class _Search:
    """The global search by a `Filler` on a surrogate, and the way back to the true points.

    It may stop at the objective `enough`, if the surrogate `is_exact`.
    """

    def __init__(
        self, job: Job, posed: Instance, aim: Aim = Aim.FORGONE, enough: float = 0.0
    ) -> None:
        self.job, self.posed, self.aim = job, posed, aim
        self.rng = np.random.default_rng(job.options.seed)
        self.coarse = surrogate(posed, search_points(posed), self.rng, job.clock)
        self.is_exact = self.coarse.origins is not None and not posed.split
        self.filler = Filler(self.coarse.instance, aim)
        self.filler.enough = enough if self.is_exact else 0.0
        self.leader: Deployment | None = None

    def plans(self) -> Iterator[Solution]:
        """Yield a plan for each deployment that takes the lead, and then for the runners-up."""
        is_large = len(self.posed.users) > MANY_POINTS
        share = LARGE_SEARCH_SHARE if is_large else SEARCH_SHARE
        job = self.job.part(1.0 if self.is_exact else share)
        start = self.coarse.deployment(self.posed, job.cells)
        for deployments in search_rounds(self.filler, job, start):
            last, self.leader = self.leader, deployments[0]
            if last is None or (self.leader.objective < last.objective and not is_large):
                yield from self.finished(self.leader, Clock(0) if is_large else self.job.clock)
        for deployment in deployments[0 if is_large else 1 : FINALISTS]:
            if not self.job.clock.should_stop():
                yield from self.finished(deployment, self.job.clock)

    def finished(self, deployment: Deployment, clock: Clock) -> Iterator[Solution]:
        """Yield the plan on the true points and losses, unless it breaks a rule."""
        copy, filler = self._fine
        if not self.is_exact:
            start = copy.carried(deployment, self.coarse.instance)
            deployment = filler.local_optimum(start.positions, clock, start)
        deployment = filler.on_true_losses(deployment, clock)
        if not deployment.is_broken:
            plan = copy.solution(self.posed, deployment)
            assert plan is not None
            has_room = self.posed.split and self.aim is Aim.FORGONE
            yield _topped_up(self.posed, plan) if has_room else plan

    @cached_property
    def _fine(self) -> tuple[Surrogate, Filler]:
        if self.is_exact:
            return self.coarse, self.filler
        copy = surrogate(self.posed, len(self.posed.users), self.rng, pieces_per_cell=FINE_PIECES)
        return copy, Filler(copy.instance, self.aim)


def _topped_up(instance: Instance, plan: Solution) -> Solution:
    """Let each UAV with room take what it can of the best point that has users left out."""
    users, fleet, links = instance.users, instance.fleet, instance.links(plan.positions)
    now, unserved, parts = score(instance, plan), plan.unserved, [plan.shares]
    for uav in range(fleet.count):
        points = np.flatnonzero(unserved * users.loads)
        rates = links.rates(np.array([uav]), points)
        if rates.min(initial=np.inf) == np.inf:
            continue
        point, cost = points[rates.argmin()], instance.load_cost[uav]
        room = min(unserved[point] * users.loads[point], fleet.max_users[uav] - now.loads[uav])
        added = max(room, 0.0) * TOP_UPS
        loss_sums = instance.radio.noise * (now.loss_sums[uav] + added * rates.min())
        fits = cost.power(now.loads[uav] + added, loss_sums) <= fleet.max_power[uav]
        if (fraction := added[fits].max(initial=0) / users.loads[point]) > 0:
            unserved[point] = max(unserved[point] - fraction, 0.0)
            parts.append(Shares(np.array([point]), np.array([uav]), np.array([fraction])))
    shares = replace(Shares.joined(*parts), size=len(users))
    return Solution(plan.positions, Solution(plan.positions, shares).all_shares().tidied())
