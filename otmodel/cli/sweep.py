"""otmodel sweep"""

import math
import re
from pathlib import Path
from typing import Annotated

import typer

import otmodel
from otmodel.cli.messages import tell
from otmodel.cli.options import (
    Background,
    Input,
    InstanceFlags,
    SolveFlags,
    with_flag_groups,
    with_units,
)
from otmodel.problem.errors import InputError
from otmodel.problem.units import WATTS

_OF_THE_SWEEP = (".csv", ".png", ".svg", ".pdf")
_OF_THE_PLAN = (".json", ".html", ".geojson", ".kml", ".gpkg")
_OUT_HELP = (
    "The table (.csv), its plot (.png, .svg, .pdf), or the plan with the fewest UAVs "
    f"({', '.join(_OF_THE_PLAN)}). Repeats."
)


@with_flag_groups(omit=["start", "loads", "sites", "count"])
def command(
    name: Input,
    posed: InstanceFlags,
    solving: SolveFlags,
    uavs: Annotated[str, typer.Option(metavar="MIN:MAX", help="The numbers of new UAVs to try.")],
    power_budget: Annotated[
        str | None,
        typer.Option(
            metavar="W", help=with_units("Name the smallest fleet within this power.", WATTS)
        ),
    ] = None,
    out: Annotated[list[Path] | None, typer.Option(metavar="FILE", help=_OUT_HELP)] = None,
    background: Background = None,
) -> None:
    from otmodel.cli.inputs import load
    from otmodel.cli.unused import warn_of_unused
    from otmodel.report import studies
    from otmodel.report.figures import write_figure
    from otmodel.report.outputs import (
        note_unwritten,
        require_outputs,
        require_spare,
        write_each,
        write_outputs,
    )
    from otmodel.report.spreadsheet import write_table

    counts, paths = _counts(uavs), out or []
    budget = WATTS.within(power_budget, "--power-budget")
    if budget is not None and not 0 <= budget < math.inf:
        raise InputError(f"--power-budget takes 0 or more watts; got {budget:g}")
    instance, source = load(name, InstanceFlags(posed, count=max(counts[-1], 1)))
    require_spare(paths, source.files, _OF_THE_SWEEP + _OF_THE_PLAN)
    plans = [path for path in paths if path.suffix.lower() in _OF_THE_PLAN]
    shapes = require_outputs(plans, instance, [], background)
    warn_of_unused(solving.keywords())
    study = otmodel.sweep(
        instance,
        counts,
        on_start=lambda count: tell(f"solving for K = {count}"),
        **solving.keywords(),
    )
    print(studies.sweep_text(study, budget))
    fewest = study.fewest_uavs(budget)

    def write(path: Path) -> None:
        if path.suffix.lower() == ".csv":
            write_table(studies.with_doubts(study), path)
        elif path in plans and fewest is not None:
            write_outputs(study.results[fewest], [path], source, shapes)
        elif path not in plans and study.table["objective"].notna().any():
            write_figure(studies.sweep_figure(study, budget), path)
        else:
            note_unwritten(path)

    write_each(paths, write)
    if study.interrupted:
        raise KeyboardInterrupt
    raise typer.Exit(1 if fewest is None else 0)


def _counts(text: str) -> range:
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?::\s*(\d{1,9})\s*)?", text)
    low, high = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
    if low > high:
        raise InputError(f"--uavs takes MIN:MAX, with 0 <= MIN <= MAX; got {text!r}")
    return range(low, high + 1)
