"""otmodel solve"""

import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import otmodel
from otmodel.cli.options import (
    OUT_HELP,
    Background,
    Input,
    InstanceFlags,
    SolveFlags,
    with_flag_groups,
)
from otmodel.problem.errors import InputError, InputWarning
from otmodel.runtime.signals import postponing_ctrl_c

if TYPE_CHECKING:
    from otmodel.io.source import Source
    from otmodel.problem.result import Result

Outputs = Annotated[
    list[Path] | None,
    typer.Option("--out", metavar="FILE", help=OUT_HELP),
]
Certificate = Annotated[
    Path | None,
    typer.Option(metavar="FILE.npz", help="Write a proof of the bound, which `check` can verify."),
]


@with_flag_groups()
def command(
    name: Input,
    posed: InstanceFlags,
    solving: SolveFlags,
    out: Outputs = None,
    background: Background = None,
    certificate: Certificate = None,
) -> None:
    from otmodel.cli.inputs import load
    from otmodel.cli.messages import showing_progress
    from otmodel.cli.unused import warn_of_unused
    from otmodel.io.source import SideFile
    from otmodel.report.objective import objective_name
    from otmodel.report.outputs import require_outputs, require_spare, write_outputs
    from otmodel.report.summary import summary

    instance, source = load(name, posed)
    keywords = solving.keywords_for(instance, source)
    for path in solving.start_sites():
        source = source.with_files({"start": SideFile.of(path)})
    shapes = require_outputs(out or [], instance, source.files, background)
    require_spare([certificate] if certificate else [], source.files)
    warn_of_unused(keywords, placed=instance.fleet.is_placed)
    if files := [path for path in out or [] if path.suffix.lower() == ".json"]:
        keywords["on_snapshot"] = partial(_renew, files, source)
    unit, form = instance.criterion.unit, ".6e" if instance.criterion.is_cost else ",.7g"
    with showing_progress(objective_name(instance), unit, form) as on_progress:
        result = otmodel.solve(
            instance, on_progress=on_progress, certificate=certificate, **keywords
        )
    is_interrupted = result.stopped_by == "interrupt"
    with nullcontext() if is_interrupted else postponing_ctrl_c():
        try:
            write_outputs(result, out or [], source, shapes)
        finally:
            print(summary(result, source))
    if is_interrupted:
        raise KeyboardInterrupt
    raise typer.Exit(0 if result.solution is not None else 1)


def _renew(paths: list[Path], source: "Source", snapshot: "Result") -> None:
    """Save an unfinished result. A full disk only warns, since it may have room at the end."""
    from otmodel.report.outputs import write_outputs

    try:
        write_outputs(snapshot, paths, source)
    except InputError as error:
        warnings.warn(f"the unfinished result is not saved: {error}", InputWarning, stacklevel=1)
