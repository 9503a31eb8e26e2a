"""otmodel export"""

from dataclasses import fields
from pathlib import Path
from typing import Annotated

import typer

from otmodel.cli.options import Input, InstanceFlags, SolveFlags, with_flag_groups

_OF_THE_MODEL = ("formulation", "pieces", "loads", "strengthen")

OutFile = Annotated[
    Path,
    typer.Option(
        "--out", metavar="FILE", help="A model (.lp, .mps, .nl), or points and path losses (.csv)."
    ),
]


@with_flag_groups(omit=[flag.name for flag in fields(SolveFlags) if flag.name not in _OF_THE_MODEL])
def command(name: Input, out: OutFile, posed: InstanceFlags, modelling: SolveFlags) -> None:
    """Write an instance's model for another solver, or its numbers for another language."""
    from otmodel.cli.inputs import load
    from otmodel.cli.unused import warn_of_no_effect, warn_of_unused
    from otmodel.methods.export import export
    from otmodel.report.outputs import require_spare
    from otmodel.report.wording import doubt_facts, printable

    instance, source = load(name, posed)
    require_spare([out], source.files)
    keywords = modelling.keywords()
    if out.suffix.lower() == ".csv":
        for flag in keywords:
            warn_of_no_effect(flag, "a .csv file holds no model")
    else:
        warn_of_unused(keywords)
    export(instance, out, **keywords)
    for label, finding in doubt_facts(instance):
        print(f"{label}: {printable(finding)}")
