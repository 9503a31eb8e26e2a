"""INPUT and the groups of flags that several commands take.

    @with_flag_groups(omit=["method"])
    def command(name: Input, posed: InstanceFlags, solving: SolveFlags) -> None:
        instance, source = load(name, posed)                    # from otmodel.cli.inputs
        otmodel.solve(instance, **solving.keywords_for(instance, source))

The flags are those that the fields of `InstanceSpec` and `Options` declare. A parameter of the
command's own takes over the group's flag for the field of the same name.
"""

import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from otmodel.cli.values import parsed
from otmodel.io.spec import INSTANCE_FLAGS, PANELS, SECTION_FLAGS, InstanceSpec
from otmodel.io.validation import validate
from otmodel.problem.doubts import taking
from otmodel.problem.flags import Flag
from otmodel.problem.options import OPTION_FLAGS, Options
from otmodel.problem.units import Quantity

if TYPE_CHECKING:
    from otmodel.io.source import Source
    from otmodel.problem.instance import Instance

Command = Callable[..., None]

Input = Annotated[
    str,
    typer.Argument(
        metavar="INPUT",
        help="A file of users, an instance file (.toml), a location file or a library instance.",
    ),
]
Background = Annotated[Path | None, typer.Option(metavar="FILE", help="A GIS layer under the map.")]
Certificate = Annotated[
    Path | None,
    typer.Option(metavar="FILE.npz", help="Verify the bound with this file of `solve`."),
]
OUT_HELP = ".json, .csv, .geojson, .kml, .gpkg, .png, .svg, .pdf or .html. Repeats."
METHODS_HELP = "Names or module:name, each with any options: milp+formulation=minlp+solver=scip."


class InstanceFlags(dict[str, Any]):
    """The flags that were given to say what to solve, by their keys in an instance file."""

    def spec(self) -> InstanceSpec:
        """Parse the flags into a spec, to be laid over that of INPUT."""
        values = parsed(self, INSTANCE_FLAGS)
        sections = {
            section: {key: values.pop(key) for key in flags if key in values}
            for section, flags in SECTION_FLAGS.items()
        }
        return validate(InstanceSpec, values | sections)


class SolveFlags(dict[str, Any]):
    """The flags that were given to say how to solve, by their keywords in `solve`."""

    def keywords(self) -> dict[str, Any]:
        """Parse the flags into keyword arguments of `solve`, for a command without `--start`."""
        return parsed(self, _GROUPS[SolveFlags])

    def keywords_for(self, instance: "Instance", source: "Source") -> dict[str, Any]:
        """Parse the flags into keyword arguments of `solve`, and read the `--start` file."""
        keywords = self.keywords()
        if self.get("start", "subareas") != "subareas":
            from otmodel.cli.plans import read_start  # the readers load pandas

            keywords["start"] = read_start(Path(self["start"]), instance, source.spec)
        return keywords

    def start_sites(self) -> list[Path]:
        """List the `--start` file, unless it is a result, which a better result may replace."""
        start = self.get("start", "subareas")
        if start == "subareas":
            return []
        from otmodel.io.plan_file import read_plan

        with taking(as_given=True):
            return [] if read_plan(start) else [Path(start)]


_START = Flag("Solving", "FILE", "A plan, a file of sites, or `subareas`.", name="--start")
_GROUPS: dict[type, dict[str, Flag]] = {
    InstanceFlags: dict(sorted(INSTANCE_FLAGS.items(), key=lambda f: PANELS.index(f[1].panel))),
    SolveFlags: OPTION_FLAGS | {"start": _START},
}


def with_flag_groups(omit: Collection[str] = ()) -> Callable[[Command], Command]:
    """Replace a command's `InstanceFlags` and `SolveFlags` parameters with their single flags."""

    def decorate(command: Command) -> Command:
        own = dict(inspect.signature(command).parameters)
        groups = {
            name: own.pop(name).annotation for name in [*own] if own[name].annotation in _GROUPS
        }
        flags = {
            key: _parameter(key, flag)
            for kind in groups.values()
            for key, flag in _GROUPS[kind].items()
            if key not in own and key not in omit
        }

        @functools.wraps(command)
        def grouped(**values: Any) -> None:
            given = {key: value for key in flags if (value := values.pop(key)) not in (None, [])}
            for name, kind in groups.items():
                values[name] = kind({key: given[key] for key in given if key in _GROUPS[kind]})
            command(**values)

        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (own | flags).values()]
        grouped.__annotations__ = {each.name: each.annotation for each in parameters}
        vars(grouped)["__signature__"] = inspect.Signature(parameters)
        return grouped

    return decorate


def with_units(text: str, quantity: Quantity | None) -> str:
    """Add examples of any quantity's units to the help of its flag."""
    return text if quantity is None else f"{text} Also as {quantity.examples}."


def _parameter(key: str, flag: Flag) -> inspect.Parameter:
    """Declare a flag to typer. Its value is None unless given, so the default stays elsewhere."""
    kind: Any = Path if flag.metavar == "FILE" and flag is not _START else flag.kind
    kind = str if flag.quantity else kind
    default = getattr(Options, key, None)
    shown = "" if default is None or flag.kind is bool else str(default).removesuffix(".0")
    option = typer.Option(
        flag.name,
        metavar=flag.metavar,
        help=with_units(flag.help, flag.quantity) + " Repeats." * flag.repeats,
        show_default=flag.shown or shown or False,
        rich_help_panel=flag.panel,
    )
    hint = Annotated[(list[kind] if flag.repeats else kind) | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
