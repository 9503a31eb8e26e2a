"""Score methods and ready solutions against one another, and against the proved bound."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from otmodel.check.evaluation import score
from otmodel.formulations.registry import require_loads_taken, takes_loads
from otmodel.methods.method_spec import method_specs, require_distinct, require_options
from otmodel.methods.registry import PROVING_METHODS, Heuristic
from otmodel.methods.solve import solve
from otmodel.methods.starting import start_positions
from otmodel.methods.study import Study, result_row, until_ctrl_c
from otmodel.problem.arguments import require_type
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.pairs import require_table_fits
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution
from otmodel.solvers.registry import find_solver

CELL_METHODS = ("exact", "lemma1", "equal-loads", "voronoi")
POSITION_METHODS = ("exact", "alternate", "kmeans", "pso", "de")
# The baselines of the other objectives, at given sites and where positions are to be chosen.
COVERING_CELL_METHODS = ("exact", "greedy", "equal-loads", "voronoi")
COVERING_POSITION_METHODS = ("exact", "greedy", "kmeans", "pso", "de")

_NUMBERS = ("objective", "over_bound", "over_best", "bound", "power", "lower_bound", "seconds")


def compare(
    instance: Instance,
    methods: Iterable[str | Heuristic] | None = None,
    *,
    solutions: Mapping[str, Solution] | None = None,
    on_start: Callable[[str], None] | None = None,
    **options: Any,
) -> Study[str]:
    """Run each method with the `options` of `solve`, and score each of the named `solutions`.

    A method is a name, a function (instance, *, seed, time_limit) -> Solution, or a name with
    options of its own, such as "milp+formulation=levels". The default is `exact` and the
    baselines. `on_start` hears the name of each as it begins.

    In the table, `over_bound` is objective / bound − 1, for the best bound that any method proved,
    and `over_best` is the same against the best objective. If that is maximised, they are the
    shortfalls, such as 1 − objective / bound. A method that refuses the instance, or a solution
    that breaks its rules, has the status `failed` and a note.
    """
    require_type("the instance", instance, Instance)
    specs = method_specs(default_methods(instance) if methods is None else methods)
    solutions = {} if solutions is None else solutions
    require_type("the solutions, by name,", solutions, Mapping)
    require_distinct("name", [*(spec.label for spec in specs), *solutions])
    options = {name: value for name, value in options.items() if value is not None}
    _require_valid(instance, options)
    runs = _with_loads_where_taken([options | spec.options for spec in specs])
    if runs:
        require_table_fits(instance)
    scored = {label: _solution_row(instance, solution) for label, solution in solutions.items()}
    rows: dict[str, dict[str, object]] = {}
    results: dict[str, Result] = {}

    def solves() -> Iterator[Result]:
        for spec, run in zip(specs, runs, strict=True):
            if on_start is not None:
                on_start(spec.label)
            try:
                result = solve(instance, **run)
            except InputError as error:
                rows[spec.label] = {"status": "failed", "note": str(error)}
                continue
            results[spec.label], rows[spec.label] = result, result_row(result)
            yield result

    interrupted = until_ctrl_c(solves())
    return Study(instance, _table(rows | scored, instance.criterion.sign), results, interrupted)


def default_methods(instance: Instance) -> tuple[str, ...]:
    kind = instance.fleet.kind
    if instance.criterion.is_cost:
        return POSITION_METHODS if kind == "free" else CELL_METHODS
    return COVERING_CELL_METHODS if kind == "fixed" else COVERING_POSITION_METHODS


def _require_valid(instance: Instance, options: dict[str, Any]) -> None:
    """Refuse bad options at once, so that a slip is an error and not a failure of each method."""
    require_options({name: options[name] for name in options.keys() - {"start", "on_progress"}})
    if "solver" in options:
        find_solver(options["solver"])
    if not isinstance(options.get("start"), str | None):
        start_positions(options["start"], instance.fleet)


def _with_loads_where_taken(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Leave the loads to the runs that keep them, of which there must be one."""
    takes = [
        run["method"] in PROVING_METHODS and takes_loads(run.get("formulation")) for run in runs
    ]
    if runs and not any(takes):
        require_loads_taken(None, runs[0].get("loads"))
    return [run if ok else run | {"loads": None} for run, ok in zip(runs, takes, strict=True)]


def _solution_row(instance: Instance, solution: Solution) -> dict[str, object]:
    require_type("each solution", solution, Solution)
    try:
        scored = score(instance, solution)
    except InputError as error:
        return {"status": "failed", "note": str(error)}
    if not scored.feasible:
        return {"status": "failed", "note": scored.violations[0]}
    return {"status": "feasible", "objective": scored.objective, "power": scored.power, "note": ""}


def _table(rows: dict[str, dict[str, object]], sign: float) -> pd.DataFrame:
    table = pd.DataFrame(
        [{"method": label} | row for label, row in rows.items()],
        columns=["method", "status", *_NUMBERS, "note"],
    ).astype(dict.fromkeys(_NUMBERS, float))
    values = table["objective"]
    bound, best = tightest(table["bound"], sign), sign * (sign * values).min()
    return table.assign(
        over_bound=excess(values, bound, sign), over_best=excess(values, best, sign)
    )


def tightest(bounds: "pd.Series[float]", sign: float) -> float:
    """Find the best of the `bounds` on an objective that is minimised once it has this `sign`."""
    return float(sign * (sign * bounds).max())


def excess(
    value: "pd.Series[float]",
    reference: "float | pd.Series[float]",
    sign: "float | pd.Series[float]",
) -> "pd.Series[float]":
    """Compute by what share of the `reference` each value is worse. It is 0 when both are 0."""
    return (sign * (value / reference - 1)).mask(value == reference, 0.0)
