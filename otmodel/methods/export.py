"""A model as a file for any solver, or an instance's plain numbers for any language."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from otmodel.io.atomic import atomic_path, require_extension
from otmodel.problem.arguments import require_type
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.problem.pairs import require_table_fits


def export(
    instance: Instance,
    path: str | Path,
    formulation: Any = None,
    *,
    pieces: int | None = None,
    loads: Sequence[float] | None = None,
    strengthen: bool = False,
) -> None:
    """Write the model of `build` as `.lp`, `.mps` or `.nl`, with its scale in the first line.

    As `.csv`, write each point's `x` and `y` in metres, its `weight`, any `demand`, and its path
    loss `loss_i` to each site or candidate, as a loss table has it: inf if the pair is forbidden.
    """
    require_type("the instance", instance, Instance)
    require_extension(Path(path), [*_WRITERS, ".csv"])
    kind = Path(path).suffix.lower()
    with atomic_path(path) as draft:
        if kind == ".csv":
            _write_numbers(instance, draft)
            return
        from otmodel.methods.build import build

        model = build(instance, formulation, pieces=pieces, loads=loads, strengthen=strengthen)
        chosen = model.origin.formulation
        if not chosen.linear and kind != ".nl":
            raise InputError(f"the formulation {chosen.name} is not linear: export it as .nl")
        name = "watts" if instance.criterion.is_cost else instance.criterion.name
        scale = f"{name} = objective * {float(model.value_per_unit)!r}"
        if unit := instance.criterion.unit * (name != "watts"):
            scale += f" {unit}"
        _WRITERS[kind](model, f"{scale} in the otmodel formulation {chosen.name}", draft)


def _write_numbers(instance: Instance, path: Path) -> None:
    import pandas as pd

    users, fleet = instance.users, instance.fleet
    columns = {"x": users.xy[:, 0], "y": users.xy[:, 1], "weight": users.weights}
    if users.has_demand:
        columns["demand"] = users.demand
    if fleet.sites is not None and not fleet.can_move:
        require_table_fits(instance)
        losses = instance.links(fleet.sites).table(Links.allowed_losses)
        losses[~fleet.is_usable] = np.inf
        columns |= {f"loss_{k}": row * instance.radio.carrier_loss for k, row in enumerate(losses)}
    pd.DataFrame(columns).to_csv(path, index=False)


def _write_linear(model: Any, title: str, path: Path, *, kind: str, comment: str) -> None:
    from pyomo.opt import ProblemFormat

    from otmodel.solvers.components import objective_of

    options = {"symbolic_solver_labels": True}
    if kind == "mps":
        # Not every reader knows that section, and the least is the default.
        options["skip_objective_sense"] = objective_of(model).is_minimizing()
    model.write(str(path), format=ProblemFormat(kind), io_options=options)
    path.write_bytes(f"{comment} {title}\n".encode() + path.read_bytes())


def _write_nl(model: Any, title: str, path: Path) -> None:
    from pyomo.repn.plugins.nl_writer import NLWriter

    model.name = title
    with path.open("w", newline="") as file:
        NLWriter().write(model, file, symbolic_solver_labels=True, linear_presolve=False)


_WRITERS: dict[str, Callable[[Any, str, Path], None]] = {
    ".lp": partial(_write_linear, kind="cpxlp", comment="\\"),
    ".mps": partial(_write_linear, kind="mps", comment="*"),
    ".nl": _write_nl,
}
