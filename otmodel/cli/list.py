"""otmodel list"""

from typing import Annotated

import typer

from otmodel.problem.errors import unknown_name

Kind = Annotated[str, typer.Argument(metavar="instances|methods|formulations|channels|objectives")]

_CHANNEL = "C = {c:g}, D = {d:g}, LOS_DB = {los_db:g}, NLOS_DB = {nlos_db:g}"


def command(kind: Kind) -> None:
    from otmodel.formulations.registry import FORMULATIONS
    from otmodel.library import catalogue
    from otmodel.methods.registry import METHODS
    from otmodel.problem.channel import CHANNELS
    from otmodel.problem.objectives import OBJECTIVES
    from otmodel.report.grid import Grid

    lists = {
        "instances": dict.fromkeys(catalogue.names(), ""),
        "methods": {name: method.summary for name, method in METHODS.items()},
        "formulations": dict(FORMULATIONS),
        "channels": {name: _CHANNEL.format_map(vars(preset)) for name, preset in CHANNELS.items()},
        "objectives": {name: criterion.summary for name, criterion in OBJECTIVES.items()},
    }
    if kind not in lists:
        raise unknown_name("list", kind, lists)
    print(Grid.of_facts(lists[kind].items()).text())
