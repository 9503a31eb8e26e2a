"""What a series of solves hands back."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import pandas as pd

from otmodel.check.claims import bound_of
from otmodel.problem.instance import Instance
from otmodel.problem.result import Result

Key = TypeVar("Key")


@dataclass(frozen=True, eq=False, repr=False)
class Study(Generic[Key]):
    """`table` has a row per solve of `instance`. `results` has the full result of each that ran.

    `interrupted` says whether Ctrl-C cut the series short.
    """

    instance: Instance
    table: pd.DataFrame
    results: dict[Key, Result]
    interrupted: bool = False

    def __repr__(self) -> str:
        return self.table.to_string(index=False, na_rep="")

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, na_rep="")


def until_ctrl_c(solves: Iterable[Result]) -> bool:
    """Run a series, and say whether Ctrl-C ended it: in a solve, or after the first one."""
    has_result = False
    try:
        for result in solves:
            has_result = True
            if result.stopped_by == "interrupt":
                return True
    except KeyboardInterrupt:
        if not has_result:
            raise
        return True
    return False


def result_row(result: Result) -> dict[str, object]:
    return {
        "status": result.status,
        "objective": result.objective and result.objective.value,
        "bound": bound_of(result),
        "power": result.power,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "seconds": result.seconds,
        "note": result.reason or "",
    }
