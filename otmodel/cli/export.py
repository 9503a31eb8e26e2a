"""otmodel export"""

from pathlib import Path
from typing import Annotated

import typer

from otmodel.cli.options import Input, InstanceFlags, SolveFlags, with_flag_groups
from otmodel.problem.options import OPTION_FLAGS

_EXPORTED = {"formulation", "pieces", "loads", "strengthen"}

OutFile = Annotated[
    Path,
    typer.Option(
        "--out", metavar="FILE", help="A model (.lp, .mps, .nl), or points and path losses (.csv)."
    ),
]


@with_flag_groups(omit={*OPTION_FLAGS, "start"} - _EXPORTED)
def command(name: Input, out: OutFile, posed: InstanceFlags, modelling: SolveFlags) -> None:
    from otmodel.cli.inputs import load
    from otmodel.cli.unused import warn_of_no_effect, warn_of_unused
    from otmodel.methods.export import export
    from otmodel.report.outputs import require_spare
    from otmodel.report.wording import doubt_lines

    instance, source = load(name, posed)
    require_spare([out], source.files)
    keywords = modelling.keywords()
    if out.suffix.lower() == ".csv":
        for flag in keywords:
            warn_of_no_effect(f"--{flag}", "a .csv file holds no model")
    else:
        warn_of_unused(keywords)
    export(instance, out, **keywords)
    for line in doubt_lines(instance.doubts):
        print(line)
