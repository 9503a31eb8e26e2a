"""One bound for each instance, whatever the methods and seeds that are measured against it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from otmodel.bench.plan import Case, PlannedRun
from otmodel.bench.store import Store
from otmodel.library.best_known import Best, read_table
from otmodel.methods.method_spec import require_options

# The benchmark's options that hold for its bounds too. The others choose a model to be measured.
_SHARED_OPTIONS = ("gap", "time_limit", "threads")


@dataclass(frozen=True)
class Bounding:
    """The rule for which cases get a run of their own to find a bound.

    With `prove` None, any bound of the library will do; with True, only one that closes the gap.
    With False, no bound is sought. `options` are those of a run that seeks one.
    """

    prove: bool | None
    options: dict[str, Any]

    @staticmethod
    def of(prove: bool | None, time_limit: float | None, given: Mapping[str, Any]) -> "Bounding":
        """Take the bounds' options from the benchmark's `given` ones, and any own `time_limit`."""
        options = {name: given[name] for name in _SHARED_OPTIONS if name in given}
        options |= {"method": "exact", "seed": 0, "prove": prove}
        if time_limit is not None:
            options["time_limit"] = time_limit
        require_options(options)
        return Bounding(prove, options)

    def plan(self, runs: Sequence[PlannedRun], store: Store) -> list[PlannedRun]:
        """Plan a run for each case that the finished `runs` and the library leave unbounded."""
        if self.prove is False:
            return []
        library, bounded = read_table(), {run.case for run in runs if _is_enough(run, store)}
        return [
            PlannedRun(case, "exact", self.options, is_bound=True)
            for case in dict.fromkeys(run.case for run in runs)
            if case not in bounded and not self._is_published(case, library)
        ]

    def as_stored(self, run: PlannedRun, store: Store) -> PlannedRun:
        """Return the run as release 1.0 stored it, if it did. That gave --prove to every run."""
        former = replace(run, options={"prove": True} | run.options)
        return former if self.prove and store.row(former) is not None else run

    def _is_published(self, case: Case, library: Mapping[str, Best]) -> bool:
        best = library.get(case.name) if case.is_published else None
        return best is not None and (best.proved if self.prove else bool(best.bound))


def _is_enough(run: PlannedRun, store: Store) -> bool:
    """Tell whether the run closed its gap, or has the bound that the default method gives."""
    row, options = store.row(run) or {}, run.options
    is_default = options["method"] == "exact" and not options.keys() & {"formulation", "reduce"}
    is_solved = row.get("status") in ("optimal", "infeasible")
    return is_solved or (is_default and row.get("bound") is not None)
