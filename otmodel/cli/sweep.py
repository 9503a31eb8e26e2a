"""otmodel sweep"""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import otmodel
from otmodel.cli.messages import tell
from otmodel.cli.options import Input, InstanceFlags, SolveFlags, with_flag_groups
from otmodel.problem.errors import InputError

_EXTENSIONS = (".csv", ".png", ".svg", ".pdf")


@with_flag_groups(omit=["start", "loads", "sites"])
def command(
    name: Input,
    posed: InstanceFlags,
    solving: SolveFlags,
    uavs: Annotated[str, typer.Option(metavar="MIN:MAX", help="The numbers of UAVs to try.")],
    power_budget: Annotated[
        float | None, typer.Option(metavar="W", help="Name the smallest fleet within this power.")
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The table (.csv) or plot (.png, .svg, .pdf). Repeats."),
    ] = None,
) -> None:
    """Give the power against the number of UAVs. The time limit is for each number."""
    from otmodel.cli.inputs import load
    from otmodel.cli.unused import warn_of_unused
    from otmodel.report import studies
    from otmodel.report.grid import write_table
    from otmodel.report.outputs import require_spare

    counts, paths = _counts(uavs), out or []
    if power_budget is not None and not 0 <= power_budget < math.inf:
        raise InputError(f"--power-budget takes 0 or more watts; got {power_budget:g}")
    instance, source = load(name, replace(posed, uavs=counts[-1]))
    require_spare(paths, source.files, _EXTENSIONS)
    warn_of_unused(solving.keywords())
    study = otmodel.sweep(
        instance,
        counts,
        on_start=lambda count: tell(f"solving for K = {count}"),
        **solving.keywords(),
    )
    print(studies.sweep_text(study, power_budget))
    for path in paths:
        if path.suffix.lower() == ".csv":
            write_table(study.table, path)
        elif study.table["power"].isna().all():
            tell(f"{path} is not written: there is no solution")
        else:
            studies.write_figure(studies.sweep_figure(study, power_budget), path)
    if study.interrupted:
        raise KeyboardInterrupt
    fewest = study.fewest_uavs(math.inf if power_budget is None else power_budget)
    raise typer.Exit(1 if fewest is None else 0)


def _counts(text: str) -> range:
    match = re.fullmatch(r"\s*(\d{1,9})\s*(?::\s*(\d{1,9})\s*)?", text)
    low, high = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if not 1 <= low <= high:
        raise InputError(f"--uavs takes MIN:MAX, with 1 <= MIN <= MAX; got {text!r}")
    return range(low, high + 1)
