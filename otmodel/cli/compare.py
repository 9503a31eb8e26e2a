"""otmodel compare"""

from pathlib import Path
from typing import Annotated

import typer

import otmodel
from otmodel.cli.messages import tell
from otmodel.cli.options import METHODS_HELP, Input, InstanceFlags, SolveFlags, with_flag_groups


@with_flag_groups(omit=["method"])
def command(
    name: Input,
    posed: InstanceFlags,
    solving: SolveFlags,
    methods: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help=METHODS_HELP, show_default="exact and the baselines"),
    ] = None,
    solution: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A solution to score too. Repeats.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The table, as .csv.")] = None,
) -> None:
    from otmodel.cli.inputs import load
    from otmodel.cli.unused import warn_of_unused
    from otmodel.io.result_file import read_solution
    from otmodel.methods.compare import default_methods
    from otmodel.methods.method_spec import method_specs
    from otmodel.report.outputs import require_spare
    from otmodel.report.spreadsheet import write_table
    from otmodel.report.studies import comparison_text, with_doubts

    instance, source = load(name, posed)
    solutions = {str(path): read_solution(path, instance) for path in solution or []}
    keywords = solving.keywords_for(instance, source)
    if out is not None:
        inputs = [*source.files, *solving.start_sites(), *(solution or [])]
        require_spare([out], inputs, [".csv"])
    names = default_methods(instance) if methods is None else methods.split(",")
    runs = [spec.options for spec in method_specs(names)]
    warn_of_unused(keywords, runs, placed=instance.fleet.is_placed)
    study = otmodel.compare(
        instance,
        names,
        solutions=solutions,
        on_start=lambda method: tell(f"running {method}"),
        **keywords,
    )
    print(comparison_text(study))
    if out is not None:
        write_table(with_doubts(study), out)
    if study.interrupted:
        raise KeyboardInterrupt
    raise typer.Exit(0 if study.table["objective"].notna().any() else 1)
