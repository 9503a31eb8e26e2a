"""A method of least power under another objective. It solves a stand-in, and is scored truly.

    served, utility    the least power, with a high penalty for each user who is left out
    max-…              the least power within the instance's own rules
    rate               the least power at a moderate rate, without the caps that then set the rate
    uavs               that of served, for each number of UAVs that the tightest search asks for

Each stand-in relaxes the instance's rules, so that one with no solution proves that it has none.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step
from otmodel.deployment.alternation import require_rules
from otmodel.deployment.rules import power_alone, uncapped
from otmodel.location.starts import first_positions
from otmodel.problem.arrays import Floats
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.problem.losses import LossTable
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.serving.cells import best_cells
from otmodel.serving.question import Answerer, trimmed
from otmodel.serving.tightest import TightestParams, tightest

# Where no cap depends on it, the rate is lowered until a UAV has at most so many bit/s/Hz. Under
# the objective rate, it is set to give the second number.
HEAVIEST_LOAD, MODERATE_LOAD = 8.0, 2.0
# A user who is left out costs this many times the dearest that is served at such a load.
PENALTY_FACTOR = 100.0


def for_any_objective(method: Step, *, keeps_caps: bool = False) -> Step:
    """Wrap a method of least power, so that it gives a plan for the instance's own objective.

    Unless it `keeps_caps`, it runs without them where users may be left out, and sheds users after.
    """
    step = standing_in(method, keeps_caps=keeps_caps)
    return lambda job: by_limit(job, step) if job.instance.objective == "uavs" else step(job)


def standing_in(method: Step, *, keeps_caps: bool = False) -> Step:
    """Wrap a method of least power, to run once on the stand-in of any other objective."""
    return partial(_standing_in, method, keeps_caps)


def by_limit(job: Job, answer: Answerer) -> Outcome:
    """Find the tightest limit at which a heuristic serves enough. Its plan stays as it is."""
    return Outcome(tightest(job, answer, params=TightestParams(thrift=0.0)).solution)


def by_most_served(job: Job) -> Outcome:
    """Find cells that are worth much at the job's positions, from those of least loss."""
    assert job.positions is not None
    instance = job.instance
    uavs = instance.links(job.positions).table(Links.allowed_losses).argmin(axis=0)
    nearest = trimmed(instance, Solution(job.positions, uavs))
    return _reported(job, best_cells(replace(job, cells=nearest)).solution)


def _reported(job: Job, solution: Solution | None) -> Outcome:
    """Pass on a solution that keeps the job's rules, and otherwise raise `NoCells`."""
    if solution is None:
        raise NoCells("it leaves out users who must be served", proved=False)
    job.log.report(require_rules(job.instance, solution).objective, of=solution)
    return Outcome(solution)


def _standing_in(method: Step, keeps_caps: bool, job: Job) -> Outcome:
    instance = job.instance
    if instance.criterion.is_cost:
        return method(job)
    found = method(replace(job, instance=_stand_in(instance, keeps_caps), target=None).part())
    solution = found.solution
    if solution is not None and instance.criterion.leaves_out:
        solution = trimmed(instance, solution)
    return _reported(job, solution)


def _stand_in(instance: Instance, keeps_caps: bool) -> Instance:
    name, leaves_out, radio = instance.criterion.name, instance.criterion.leaves_out, instance.radio
    plain = power_alone(replace(instance, objective="served", serve=float(instance.serve)))
    if name == "rate" or (leaves_out and not keeps_caps):
        plain = uncapped(plain)
    if name == "rate":
        radio = replace(radio, rate=_rate_at(instance, MODERATE_LOAD))
    elif name != "max-power" and not plain.fleet.has_limit("max_power"):
        radio = replace(radio, rate=min(radio.rate, _rate_at(instance, HEAVIEST_LOAD)))
    plain = replace(plain, radio=radio)
    if not leaves_out:
        return replace(plain, objective="power")
    is_owed = (plain.users.penalty_rates == np.inf) | (not plain.leaves_out)
    users = plain.users.but(penalty=np.where(is_owed, np.inf, _penalties(plain)))
    return replace(plain, users=users, objective="power", serve=0)


def _rate_at(instance: Instance, bits: float) -> float:
    """Compute the rate at which a fair share, or the heaviest whole point, takes these bit/s/Hz."""
    loads, fleet = instance.users.loads, instance.fleet
    load = max(loads.sum() / fleet.count, 0 if instance.split else loads.max())
    return float(bits * fleet.bandwidth.mean() / load)


def _penalties(instance: Instance) -> Floats:
    """Price each user far above what it costs to serve, at a UAV that has a fair share of them."""
    cost, users = instance.load_cost, instance.users
    if isinstance(table := instance.radio.channel, LossTable):
        losses = table.losses
    else:
        losses = instance.links(first_positions(instance)).table(Links.losses)
    loss = instance.radio.noise * (losses.max(initial=0, where=losses < np.inf) or 1.0)
    with np.errstate(divide="ignore"):
        load = np.minimum(users.loads.sum(), HEAVIEST_LOAD * np.log(2) / cost.growth)
    marginal = float((cost(load) + load * cost.slope(load)).max()) or 1.0
    return PENALTY_FACTOR * marginal * loss * users.demand / min(users.demand.min(), 1)
