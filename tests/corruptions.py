"""Seeded corruptions of the certificates of tiny instances, against the optimum."""

import io
import warnings
from dataclasses import replace

import numpy as np

import otmodel
from otmodel.check import verify as checker
from otmodel.methods.certified import write_certificate
from otmodel.problem.outcome import Outcome
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import Workers
from tests import costs, rules


def overclaimed(instance, result, path, factor, seconds=np.inf):
    """The checker's bound from a proof with the false aim of `factor` times the objective."""
    job = Job(instance, result.options, Clock(seconds), Workers())
    return write_certificate(
        job, Outcome(result.solution), factor * result.objective.value, 0.0, path
    )


def optimum(instance):
    has_costs = instance.has_costs or instance.fleet.site_equipment is not None
    return costs.optimum(instance) if has_costs else rules.optimum(instance)[0]


def least_known(instance):
    """Enumeration's optimum or, for split points, the solver's objective if that is less."""
    least = optimum(instance)
    if instance.split:
        with warnings.catch_warnings(action="ignore"):
            found = otmodel.solve(instance, threads=1, time_limit=1).objective
        least = least if found is None or found.value is None else min(least, found.value)
    return least


def _scattered(values, rng):
    """Some of the values moved, by anything from a rounding error to far more than their size."""
    size = np.abs(values[np.abs(values) < 1e100]).mean() if (np.abs(values) < 1e100).any() else 1.0
    spread = (size or 1.0) * 10.0 ** rng.choice([-12, -6, -3, -2, -1, 0, 1, 3, 18, 60])
    is_moved = rng.random(len(values)) < rng.choice([0.1, 0.5, 1])
    return values + is_moved * spread * (rng.normal(size=len(values)) + rng.integers(-1, 2))


def _in_column(table, *columns):
    def corrupt(data, rng):
        column = rng.choice(columns)
        data[table][:, column] = _scattered(data[table][:, column], rng)

    return corrupt


def _with_steps(data, order):
    """Keep these steps, each with its own prices and intervals."""
    steps = data["steps"]
    for column, table in ((3, "prices"), (4, "intervals")):
        parts = np.split(data[table], np.cumsum(steps[:, column]).astype(int))
        data[table] = np.vstack([data[table][:0], *(parts[step] for step in order)])
    data["steps"] = steps[np.array(order, dtype=int)]


def _subtree_end(steps, start):
    children = np.minimum(steps[start:, 0], 2)
    return start + 1 + int(np.argmax(np.cumsum(children - 1) < 0))


def missing_branch(data, rng):
    steps = data["steps"]
    start = rng.integers(len(steps))
    end = rng.choice([start + 1, _subtree_end(steps, start), len(steps)])
    _with_steps(data, [*range(start), *range(end, len(steps))])


def added_branch(data, rng):
    """Any branch at all, with the same proof below both children."""
    steps, points = data["steps"], data["points"]
    kind, start = rng.integers(2, 5), rng.integers(len(steps))
    load = rng.choice([rng.integers(5), rng.random() * points[:, 2] @ points[:, 3]])
    load *= rng.choice([1, 1, -1, 1e20, -1e20])
    value = rng.integers(len(points)) if kind == checker.BRANCH_ON_PAIR else load
    data["steps"] = np.vstack([steps, [kind, rng.integers(len(data["sites"])), value, 0, 0]])
    below = range(start, _subtree_end(steps, start))
    _with_steps(data, [*range(start), len(steps), *below, *range(start, len(steps))])


def false_fixing(data, rng):
    steps = data["steps"]
    steps[steps[:, 0] == checker.PRICE, 2] *= rng.choice([0.5, 1.001, 1.1, 2, 1e6])


def false_levels(data, rng):
    scale = np.abs(data["steps"][:, 2]).max()
    data["intervals"][:, 3] = (
        scale * rng.choice([-1, 0, 1, 1e9]) * rng.random(len(data["intervals"]))
    )


def other_sites(data, rng):
    for table, column in (("steps", 1), ("intervals", 0), ("prices", 0)):
        if rng.random() < 0.5:
            data[table][:, column] = rng.permutation(data[table][:, column])


def no_number(data, rng):
    table = data[rng.choice(list(data))]
    if table.size:
        table.flat[rng.integers(table.size)] = rng.choice([np.nan, np.inf, -np.inf, 1e308, -1, 0.5])


CORRUPTIONS = {
    "prices": _in_column("prices", 1),
    "interval ends": _in_column("intervals", 1),
    "load multipliers": _in_column("intervals", 4, 5),
    "cap multipliers": _in_column("intervals", 2),
    "levels": false_levels,
    "the file's costs": _in_column("costs", 0, 1, 2, 3),
    "a missing branch": missing_branch,
    "an added branch": added_branch,
    "a false fixing": false_fixing,
    "other sites and points": other_sites,
    "NaN and the like": no_number,
    "another instance": None,
    "damaged bytes": None,
}


def _scaled(fleet, **factors):
    def scaled(equipment):
        return {name: factor * equipment[name] for name, factor in factors.items()}

    own = fleet.site_equipment
    return replace(fleet, site_equipment=own and {**own, **scaled(own)}, **scaled(vars(fleet)))


def _another(instance, rng):
    """An instance of the same shape, mostly with a lower optimum."""
    users, fleet = instance.users, instance.fleet
    xy = users.xy + rng.choice([0, 0.1, 0.5]) * (fleet.sites[0, :2] - users.xy)
    weights = users.weights * rng.choice([1, 1, 0.9, 0.5], len(users))
    changes = [
        {"users": otmodel.Users(xy, weights, demand=users.demand, penalty=users.penalty)},
        {"max_range": None, "max_loss": None, "serve": instance.serve * rng.choice([1, 0.8])},
        {"fleet": _scaled(fleet, max_power=2, bandwidth=1.1)},
    ]
    if instance.has_costs:
        changes += [{"fleet": _scaled(fleet, opening_cost=rng.choice([0, 0.5, 0.99]))}]
        changes += [{"fleet": _scaled(fleet, congestion=rng.choice([0, 0.5, 0.99]))}]
    if users.penalty is not None:
        changes += [{"users": users.but(penalty=users.penalty.clip(max=rng.choice(users.penalty)))}]
    return replace(instance, **changes[rng.integers(len(changes))])


def trials(seed, count, path, seconds=np.inf, drawn=rules.ruled_instance):
    """For `count` corruptions of one certificate: the kind, and the bound over the optimum.

    That is None if the file is refused. Half of the proofs for whole points aim above the optimum,
    for at most so many `seconds`.
    """
    rng = np.random.default_rng([seed, 2])
    try:
        instance = drawn(seed, choose=seed % 3 == 0, split=seed % 5 == 0)
    except IndexError:  # no link is left from which to draw a greatest loss
        return
    with warnings.catch_warnings(action="ignore"):
        result = otmodel.solve(
            instance, threads=1, time_limit=min(2 * seconds, 60), certificate=path
        )
    if result.solution is None or not result.objective.value:
        return
    least = min(optimum(instance), result.objective.value if instance.split else np.inf)
    if seed % 2 and not instance.split:
        overclaimed(instance, result, path, rng.choice([1.01, 1.5]), seconds)
    original = checker.read(path)
    for kind in rng.choice(list(CORRUPTIONS), count).tolist():
        data, file = {name: array.copy() for name, array in original.items()}, io.BytesIO()
        if corrupt := CORRUPTIONS[kind]:
            corrupt(data, rng)
        np.savez(file, **data)
        content = bytearray(file.getvalue())
        if kind == "damaged bytes":
            content[rng.integers(len(content))] ^= 1 << rng.integers(8)
            content = content[: rng.integers(4 * len(content))]
        path.write_bytes(content)
        posed = _another(instance, rng) if kind == "another instance" else instance
        try:
            bound = otmodel.verify(posed, path)
        except otmodel.InputError:
            yield kind, None
            continue
        truth = least if posed is instance else least_known(posed)
        yield kind, 0.0 if bound == 0 or truth == np.inf else bound / truth
