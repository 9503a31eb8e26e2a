"""A figure with the numbers behind it, and the look that all figures share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.progress import Progress

# From Okabe and Ito's palette for colour-blind readers.
BLUE, ORANGE, GREEN, RED, BLACK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#000000"

POWER_LABEL = "Mean power per user (W)"
RHO_LABEL = "Hotspot density ρ = 1/σ (1/m)"


@dataclass(frozen=True)
class Exhibit:
    """`measure` turns each of `cases(quick)` into rows, and `draw` plots the table of them all."""

    name: str
    title: str
    cases: Callable[[bool], Sequence[Any]]
    measure: Callable[[Any], list[dict[str, Any]]]
    draw: Callable[[pd.DataFrame, Axes], None]
    height: float = 4.6

    def write(self, folder: Path, quick: bool, progress: Progress) -> None:
        cases = progress.track(self.cases(quick), description=self.name)
        table = pd.DataFrame([row for case in cases for row in self.measure(case)])
        table.to_csv(folder / f"{self.name}.csv", index=False)
        figure = Figure(figsize=(7, self.height), layout="constrained")
        axes = figure.subplots()
        self.draw(table, axes)
        axes.set_title(self.title)
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
        figure.savefig(folder / f"{self.name}.png", dpi=150)
