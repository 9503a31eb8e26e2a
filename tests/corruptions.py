"""Seeded corruptions of the certificates of tiny instances, against their best known values."""

import io
import warnings
from dataclasses import replace

import numpy as np

import otmodel
from otmodel.check import verify as checker
from otmodel.check import verify_free
from otmodel.methods.certified import write_certificate
from otmodel.problem.airspace import Airspace
from otmodel.problem.outcome import Outcome
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import Workers
from tests import aimed_models, costs, formations, free_rules, rules

OBJECTIVES = ("served", "utility", "uavs", "max-power", "max-range", "max-loss", "rate")


def overclaimed(instance, result, path, factor, seconds=np.inf):
    """The checker's bound from a proof that aims `factor` times past the objective, or None."""
    job = Job(instance, result.options, Clock(seconds), Workers())
    value = factor**instance.criterion.sign * result.objective.value
    try:
        return write_certificate(job, Outcome(result.solution), value, path).bound
    except otmodel.InputError:
        return None


def aimed_instance(seed, *, choose, split):
    """An instance at sites or among candidates, with each other objective in turn."""
    name = OBJECTIVES[seed % len(OBJECTIVES)]
    return aimed_models.aimed_instance(seed, name, choose=choose, split=split)


def separated_instance(seed, *, choose, split):
    name = ("power", "cost", "served", "uavs")[seed % 4]
    return formations.formation_instance(seed, name, split=split, rules={"apart"})


def free_instance(seed, *, choose=False, split=False):
    """An instance with free positions, any rules and a built-in channel, for any objective."""
    rng = np.random.default_rng([seed, 26])
    name = rng.choice(["power", "power", "cost", "cost", *OBJECTIVES])
    kind = rng.choice(["free", "free", "common", "sites"])
    has = {each for each in free_rules.ADDITIONS[:-1] if rng.random() < 0.25}
    has |= {rng.choice(["range", "cap", "loss"])} if name in ("served", "uavs") else set()
    has = has - {"linear", "breakpoints"} | {"cap"} if name == "rate" else has
    if name == "cost":
        return replace(free_rules.costed_instance(seed, None, has, kind), split=split)
    instance = free_rules.free_instance(seed, has, kind)
    if name == "rate":
        instance = replace(
            instance,
            fleet=replace(instance.fleet, max_power=instance.fleet.max_power.clip(max=1e-3)),
        )
    objective = (
        otmodel.Utility(aimed_models.spectral_efficiency) if name == "utility" else str(name)
    )
    return replace(instance, objective=objective, split=split)


def optimum(instance):
    """The best value of whole points by enumeration, or the worst there is if none is known."""
    criterion = instance.criterion
    if instance.fleet.altitude is not None:
        return free_rules.best_on_grid(instance)[0] if criterion.is_cost else criterion.worst
    if instance.fleet.formation or not criterion.is_cost:
        is_apart = bool(instance.fleet.formation)
        best = (
            formations.optimum(instance)
            if is_apart
            else aimed_models.whole_plans(instance).best(instance)
        )
        return criterion.worst if best is None else best
    has_costs = instance.has_costs or instance.fleet.site_equipment is not None
    return costs.optimum(instance) if has_costs else rules.optimum(instance)[0]


def best_known(instance, result=None):
    """Enumeration's optimum or, where that is not the true one, the solver's value if better."""
    best = optimum(instance)
    if instance.split or instance.fleet.altitude is not None:
        with warnings.catch_warnings(action="ignore"):
            result = result or otmodel.solve(instance, threads=1, time_limit=0.5, prove=False)
        if result.solution is not None and instance.criterion.beats(result.objective.value, best):
            return result.objective.value
    return best


def reach(instance, bound, best):
    """How far a bound goes, as a share of the way to the `best` value. Above 1 it is wrong."""
    if best == instance.criterion.worst or bound == best:
        return float(bound == best)
    with np.errstate(divide="ignore"):
        return np.inf if bound == -np.inf else (np.float64(bound) / best) ** instance.criterion.sign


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
    children = np.where(steps[start:, 0] == checker.CLIQUES, 1, np.minimum(steps[start:, 0], 2))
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


def other_groups(data, rng):
    """Any rows at all, as a branch or as cliques, with the same proof below each child."""
    steps, sites = data["steps"], len(data["sites"])
    kind, start = rng.choice([checker.BRANCH_ON_GROUP, checker.CLIQUES]), rng.integers(len(steps))
    members = np.flatnonzero(rng.random(sites) < 2 / sites)
    data["prices"] = np.vstack([data["prices"], np.c_[members, 0 * members]])
    data["steps"] = np.vstack([steps, [kind, 0, rng.choice([-1, 0, 0.5, 1, 2]), len(members), 0]])
    below = range(start, _subtree_end(steps, start)) if kind == checker.BRANCH_ON_GROUP else ()
    _with_steps(data, [*range(start), len(steps), *below, *range(start, len(steps))])


def another_question(data, rng):
    data["question"][rng.integers(3)] *= rng.choice([0, 1e-6, 0.5, 0.99, 1.01, 1.3, 2, 1e6, np.inf])


def free_prices(data, rng):
    prices = data["free_prices"]
    prices[:] = _scattered(prices, rng) if rng.random() < 0.5 else prices * rng.uniform(0.8, 3)


def _in_boxes(kinds, *columns):
    def corrupt(data, rng):
        rows, column = np.isin(data["boxes"][:, 0], kinds), rng.choice(columns)
        data["boxes"][rows, column] = _scattered(data["boxes"][rows, column], rng)

    return corrupt


def _splice_boxes(data, start, end, rows):
    """Put `rows` in place of some boxes, and keep the count of the step that had the first."""
    steps, boxes = data["free_steps"], data["boxes"]
    leaves = np.flatnonzero(steps[:, 0] == verify_free.PRICE)
    ends = np.cumsum(steps[leaves, 2])
    own = min(np.searchsorted(ends, start, side="right"), len(ends) - 1)
    end = int(min(end, ends[own]))
    steps[leaves[own], 2] += len(rows) - (end - start)
    data["boxes"] = np.vstack([boxes[:start], np.reshape(rows, (-1, 3)), boxes[end:]])


def _some_boxes(data, rng):
    """The start and the end of a subtree of the boxes, which is mostly a large one."""
    is_cut = data["boxes"][:, 0] != verify_free.BOUNDED
    start = int(len(is_cut) * rng.random() ** 3)
    return start, start + 1 + int(np.argmax(np.r_[np.cumsum(2 * is_cut[start:] - 1), -1] < 0))


def missing_boxes(data, rng):
    """Leave out a row, a subtree or all the rest. Higher prices would show a place that is lost."""
    start, end = _some_boxes(data, rng)
    _splice_boxes(data, start, rng.choice([start + 1, end, 10**9]), [])
    data["free_prices"] *= rng.choice([1, 1.2, 3])


def merged_boxes(data, rng):
    start, end = _some_boxes(data, rng)
    last = data["boxes"][:end][-1:] * [0, rng.choice([0, 1, 1e3]), 1] + [verify_free.BOUNDED, 0, 0]
    _splice_boxes(data, start, end, last)


def added_cut(data, rng):
    """Any cut or any point, with the same boxes on both sides."""
    (start, end), kind = _some_boxes(data, rng), rng.integers(verify_free.BOUNDED)
    value = rng.integers(5) if kind >= verify_free.LOAD else rng.uniform(-100, 800)
    _splice_boxes(data, start, start, [[kind, value, 0], *data["boxes"][start:end]])
    data["free_prices"] *= rng.choice([1, 1.2])


def added_free_branch(data, rng):
    """Any branch above the first leaf's own proof, with any price on its row."""
    steps, points = data["free_steps"], len(data["points"])
    leaf = steps[steps[:, 0] == verify_free.PRICE][0]
    kind = rng.choice([verify_free.BRANCH_ON_COUNT] * 3 + [verify_free.BRANCH_ON_ALTITUDE])
    ends = np.sort(rng.uniform(0, [600, 600, 500, 5], (2, 4)), axis=0)
    region = np.where(rng.random((2, 4)) < 0.3, ends, [[-1e150], [1e150]]).ravel()
    is_count, prices = kind == verify_free.BRANCH_ON_COUNT, data["free_prices"][:points]
    branch = [
        kind,
        rng.integers(-1, 2),
        rng.integers(3) if is_count else rng.uniform(0, 600),
        *region,
    ]
    sigmas = np.abs(prices).sum() * rng.choice([-1, 0, 0.1, 1, 100], (2, int(is_count)))
    data["free_steps"] = np.array([branch, leaf, leaf][: rng.choice([2, 3, 3, 3])])
    data["free_prices"] = np.r_[prices, sigmas[0], prices, sigmas[1]]
    data["boxes"] = np.tile(data["boxes"][: int(leaf[2])], (2, 1))


AT_SITES = {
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
    "added rows": other_groups,
}
ANYWHERE = {
    "free prices": free_prices,
    "the boxes' multipliers": _in_boxes([verify_free.BOUNDED], 1, 2),
    "the places of cuts": _in_boxes(range(verify_free.POINT), 1),
    "missing boxes": missing_boxes,
    "merged boxes": merged_boxes,
    "an added cut": added_cut,
    "an added free branch": added_free_branch,
}
EITHER = {
    "another question": another_question,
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
    xy = users.xy + rng.choice([0, 0.1, 0.5]) * (
        (users.xy if fleet.sites is None else fleet.sites)[0, :2] - users.xy
    )
    weights = users.weights * rng.choice([1, 1, 0.9, 0.5], len(users))
    changes = [
        {"users": otmodel.Users(xy, weights, demand=users.demand, penalty=users.penalty)},
        {"max_range": None, "max_loss": None, "serve": instance.serve * rng.choice([1, 0.8])},
        {"fleet": _scaled(fleet, max_power=2, bandwidth=1.1)},
    ]
    if fleet.min_separation:
        changes += [
            {"fleet": replace(fleet, min_separation=rng.choice([0.1, 0.9]) * fleet.min_separation)}
        ]
    if fleet.kind == "free":
        changes += [{"fleet": replace(fleet, altitude=(30.0, 900.0), common_altitude=False)}]
        changes += [{"fleet": replace(fleet, airspace=Airspace())}]
    if instance.has_costs:
        changes += [{"fleet": _scaled(fleet, opening_cost=rng.choice([0, 0.5, 0.99]))}]
        changes += [{"fleet": _scaled(fleet, congestion=rng.choice([0, 0.5, 0.99]))}]
    if users.penalty is not None:
        changes += [{"users": users.but(penalty=users.penalty.clip(max=rng.choice(users.penalty)))}]
    return replace(instance, **changes[rng.integers(len(changes))])


def trials(seed, count, path, seconds=np.inf, drawn=rules.ruled_instance):
    """For `count` corruptions of one certificate: the kind, and the bound's `reach`.

    That is None if the file is refused. Half of the proofs for whole points aim past the optimum,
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
    if not result.is_fully_verified:
        return
    best = best_known(instance, result)
    if seed % 2 and not instance.split and result.solution is not None and result.objective.value:
        overclaimed(instance, result, path, rng.choice([1.01, 1.5]), seconds)
    original = checker.read(path)
    corruptions = EITHER | (AT_SITES if instance.fleet.altitude is None else ANYWHERE)
    for kind in rng.choice(list(corruptions), count).tolist():
        data, file = {name: array.copy() for name, array in original.items()}, io.BytesIO()
        if corrupt := corruptions[kind]:
            with np.errstate(all="ignore"):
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
        yield kind, reach(posed, bound, best if posed is instance else best_known(posed))
