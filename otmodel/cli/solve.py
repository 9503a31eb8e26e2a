"""otmodel solve"""

from pathlib import Path
from typing import Annotated

import typer

import otmodel
from otmodel.cli.options import Input, InstanceFlags, SolveFlags, with_flag_groups
from otmodel.cli.plot import Background

Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--out", metavar="FILE", help=".json, .csv, .geojson, .png, .svg, .pdf or .html. Repeats."
    ),
]


@with_flag_groups()
def command(
    name: Input,
    posed: InstanceFlags,
    solving: SolveFlags,
    out: Outputs = None,
    background: Background = None,
) -> None:
    """Find the cells, and the positions that are left free, with the least total power."""
    from otmodel.cli.inputs import load
    from otmodel.cli.messages import showing_progress
    from otmodel.cli.unused import warn_of_unused
    from otmodel.report.outputs import require_outputs, write_outputs
    from otmodel.report.summary import summary

    instance, source = load(name, posed)
    keywords = solving.keywords_for(instance, source)
    inputs = [*source.files, *solving.start_sites()]
    shapes = require_outputs(out or [], instance, inputs, background)
    warn_of_unused(keywords, placed=instance.fleet.is_placed)
    with showing_progress() as on_progress:
        result = otmodel.solve(instance, on_progress=on_progress, **keywords)
    try:
        write_outputs(result, out or [], source, shapes)
    finally:
        print(summary(result, source))
    if result.stopped_by == "interrupt":
        raise typer.Exit(130)
    raise typer.Exit(0 if result.solution is not None else 1)
