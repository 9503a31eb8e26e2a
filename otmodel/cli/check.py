"""otmodel check"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from otmodel.cli.options import Certificate, Input, InstanceFlags, with_flag_groups
from otmodel.problem.errors import InputError

if TYPE_CHECKING:
    from otmodel.problem.instance import Instance

SolutionFile = Annotated[
    Path,
    typer.Argument(metavar="SOLUTION", help="A result file, or JSON with `uavs` and `assignment`."),
]


@with_flag_groups()
def command(
    name: Input, solution: SolutionFile, posed: InstanceFlags, certificate: Certificate = None
) -> None:
    from otmodel.cli.inputs import load
    from otmodel.io.files import require_file
    from otmodel.io.result_file import StoredResult, read_stored
    from otmodel.report.summary import check_text

    require_file(solution)
    if certificate is not None:
        require_file(certificate)
    try:
        stored = read_stored(solution)
    except InputError as error:
        raise _failure(error) from None
    instance, source = load(name, posed, stored.as_posed)
    stored.warn_if_changed(source)
    is_infeasible = isinstance(stored, StoredResult) and stored.status == "infeasible"
    if certificate is not None and is_infeasible and not stored.uavs:
        _check_infeasible(instance, certificate)
    try:
        report = stored.check(instance, certificate)
    except InputError as error:
        raise _failure(f"{solution}: {error}") from None
    print(check_text(instance, report))
    raise typer.Exit(1 if report.faults else 0)


def _check_infeasible(instance: "Instance", certificate: Path) -> NoReturn:
    """Say whether the certificate proves that there is no solution, and exit."""
    from otmodel.check.certificate import verify

    try:
        bound = verify(instance, certificate)
    except InputError as error:
        raise _failure(error) from None
    if bound != instance.criterion.worst:
        raise _failure(f"the status is infeasible, but {certificate} does not prove that")
    print("OK: the certificate proves that there is no solution")
    raise typer.Exit(0)


def _failure(reason: object) -> typer.Exit:
    print(f"FAILED: {reason}")
    return typer.Exit(1)
