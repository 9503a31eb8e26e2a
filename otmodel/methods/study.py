"""What a series of solves hands back."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import pandas as pd

from otmodel.problem.result import Result

Key = TypeVar("Key")


@dataclass(frozen=True, eq=False, repr=False)
class Study(Generic[Key]):
    """`table` has a row per solve. `results` has the full result of each that ran."""

    table: pd.DataFrame
    results: dict[Key, Result]

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the series short."""
        return any(result.stopped_by == "interrupt" for result in self.results.values())

    def __repr__(self) -> str:
        return self.table.to_string(index=False, na_rep="")

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, na_rep="")


def result_row(result: Result) -> dict[str, object]:
    return {
        "status": result.status,
        "power": result.power,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "seconds": result.seconds,
        "note": result.reason or "",
    }
