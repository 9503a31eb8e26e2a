"""otmodel plot"""

from pathlib import Path
from typing import Annotated

import typer

from otmodel.cli.options import OUT_HELP, Background, Certificate, InstanceFlags
from otmodel.problem.errors import InputError

ResultFile = Annotated[Path, typer.Argument(metavar="RESULT", help="A result file (.json).")]
Outputs = Annotated[list[Path], typer.Option("--out", metavar="FILE", help=OUT_HELP)]
MovedInput = Annotated[
    str | None, typer.Option("--input", metavar="INPUT", help="Where the input is, if it moved.")
]
MovedTable = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Where the loss table is, if it moved.")
]


def command(
    path: ResultFile,
    out: Outputs,
    name: MovedInput = None,
    loss_table: MovedTable = None,
    background: Background = None,
    certificate: Certificate = None,
) -> None:
    from otmodel.cli.inputs import load
    from otmodel.io.files import blaming, note, require_file
    from otmodel.io.result_file import FIRST_TO_NAME_ALL_FILES, StoredResult, read_stored
    from otmodel.report.outputs import require_no_foreign_data, require_outputs, write_outputs

    stored = read_stored(path)
    if not isinstance(stored, StoredResult):
        raise InputError(f"{path}: it holds only a solution, and no result of `otmodel solve`")
    if certificate is not None:
        require_file(certificate)
    elif stored.verified:
        note(f"{path}: its bound is shown as a claim, since only --certificate can verify it")
        stored = stored.model_copy(update={"verified": False})
    moved = InstanceFlags(loss_table=loss_table)
    instance, source = load(name or stored.input_name(path), moved, stored.as_posed)
    stored.warn_if_changed(source)
    source = source.with_files(stored.side_files)
    shapes = require_outputs(out, instance, [path, *source.files], background)
    if stored.format < FIRST_TO_NAME_ALL_FILES or stored.input is None:
        require_no_foreign_data(out)
    with blaming(path):
        for fault in stored.check(instance, certificate).faults:
            raise InputError(f"it fails its check: {fault}")
    write_outputs(stored.result(instance), out, source, shapes)
