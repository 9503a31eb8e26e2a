"""otmodel generate"""

from pathlib import Path
from typing import Annotated

import typer

from otmodel.problem.errors import InputError


def command(
    context: typer.Context,
    family: Annotated[
        str,
        typer.Argument(
            metavar="FAMILY",
            help="city, lattice, corridor, stadium, unequal or uniform; or a whole name.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The instance file (.toml) to write.")],
    points: Annotated[int, typer.Option(metavar="N", help="The number of points.")] = 200,
    uavs: Annotated[int, typer.Option(metavar="K", help="The number of UAVs.")] = 5,
    load: Annotated[float, typer.Option(metavar="E", help="The mean load, in bit/s/Hz.")] = 2.0,
    seed: Annotated[int, typer.Option(metavar="N", help="Each seed gives another map.")] = 1,
    weighted: Annotated[bool, typer.Option("--weighted", help="Log-normal weights.")] = False,
    split: Annotated[bool, typer.Option("--split", help="Let UAVs share a point.")] = False,
    free: Annotated[bool, typer.Option("--free", help="Leave the positions free.")] = False,
) -> None:
    from otmodel.io.instance_file import write_instance
    from otmodel.library import catalogue
    from otmodel.library.families import family_named
    from otmodel.report.outputs import require_spare

    require_spare([out], [], [".toml"])
    if catalogue.is_name(family):
        for flag in sorted(context.params.keys() - {"family", "out"}):
            if (source := context.get_parameter_source(flag)) and source.name != "DEFAULT":
                raise InputError(f"--{flag} goes with a family, and '{family}' is a whole name")
        instance = catalogue.named(family)
    else:
        make = family_named(family)
        instance = make(points, uavs, load, weighted=weighted, seed=seed, split=split, free=free)
    write_instance(instance, out)
    print(f"Wrote {instance.name} to {out}")
