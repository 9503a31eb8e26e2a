"""INPUT and the groups of flags that several commands take.

    @with_flag_groups(omit=["method"])
    def command(name: Input, posed: InstanceFlags, solving: SolveFlags) -> None:
        instance, source = load(name, posed)                    # from otmodel.cli.inputs
        otmodel.solve(instance, **solving.keywords_for(instance, source))

A parameter of the command's own takes over the group's flag of the same name.
"""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import otmodel
from otmodel.problem.errors import InputError

if TYPE_CHECKING:
    from otmodel.io.source import Source
    from otmodel.problem.instance import Instance

Command = Callable[..., None]

Input = Annotated[
    str,
    typer.Argument(
        metavar="INPUT",
        help="A file of users, an instance file (.toml), a p-median file or a library instance.",
    ),
]


def _panel(title: str) -> Callable[..., Any]:
    def flag(name: str, metavar: str | None, text: str, default: str | bool = False) -> Any:
        return typer.Option(
            name, metavar=metavar, help=text, show_default=default, rich_help_panel=title
        )

    return flag


_fleet, _users, _radio, _rule, _solve = map(_panel, ("UAVs", "Users", "Radio", "Rules", "Solving"))


@dataclass(frozen=True)
class InstanceFlags:
    """What to solve. None leaves a value to the instance file, or to its default."""

    sites: Annotated[Path | None, _fleet("--sites", "FILE", "UAVs at these positions.")] = None
    uavs: Annotated[int | None, _fleet("--uavs", "K", "The number of UAVs to place.")] = None
    candidates: Annotated[
        Path | None, _fleet("--candidates", "FILE", "Choose at most K of these positions.")
    ] = None
    existing: Annotated[
        list[Path] | None,
        _fleet("--existing", "FILE", "Stations that stay, beside the K new UAVs. Repeats."),
    ] = None
    column: Annotated[
        list[str] | None,
        _fleet("--column", "ROLE=NAME", "A column of those files, as in altitude=height. Repeats."),
    ] = None
    altitude: Annotated[
        str | None, _fleet("--altitude", "H|MIN:MAX", "Metres.", "200 at sites, else 100:2000")
    ] = None
    common_altitude: Annotated[
        bool | None, _fleet("--common-altitude/--own-altitudes", None, "One altitude for all.")
    ] = None
    bandwidth: Annotated[
        str | None, _fleet("--bandwidth", "HZ", "For all UAVs, or a list of one each.", "50e6")
    ] = None
    max_users: Annotated[
        str | None, _fleet("--max-users", "M", "The load limit of all UAVs, or a list.")
    ] = None

    weight: Annotated[
        str | None,
        _users("--weight", "COLUMN", "Users per point.", "one that counts people, else 1"),
    ] = None
    demand: Annotated[
        str | None, _users("--demand", "COLUMN", "Each user's need, as a multiple of --rate.", "1")
    ] = None
    users: Annotated[float | None, _users("--users", "N", "Scale to N users in all.")] = None
    x: Annotated[str | None, _users("--x", "COLUMN", "Eastings or longitudes.")] = None
    y: Annotated[str | None, _users("--y", "COLUMN", "Northings or latitudes.")] = None
    crs: Annotated[str | None, _users("--crs", "CRS", "Of INPUT, such as EPSG:4326.")] = None
    layer: Annotated[str | None, _users("--layer", "NAME", "A sheet, layer, band or problem.")] = (
        None
    )
    encoding: Annotated[
        str | None, _users("--encoding", "NAME", "Of text that is not in Unicode.", "cp1252")
    ] = None
    bbox: Annotated[
        str | None, _users("--bbox", "X0,Y0,X1,Y1", "Crop, in the coordinates of INPUT.")
    ] = None
    resolution: Annotated[
        float | None, _users("--resolution", "METRES", "Merge the users in squares of this side.")
    ] = None
    skip_invalid: Annotated[
        bool | None, _users("--skip-invalid", None, "Drop invalid rows, and count them.")
    ] = None
    split: Annotated[
        bool | None, _users("--split/--whole", None, "Let UAVs share a point's users.")
    ] = None

    as_given: Annotated[
        bool | None,
        _users("--as-given", None, "Take any doubtful input as it stands, and record the doubts."),
    ] = None

    channel: Annotated[
        str | None, _radio("--channel", "NAME", "A preset, or C,D,LOS_DB,NLOS_DB.", "paper")
    ] = None
    exponent: Annotated[float | None, _radio("--exponent", "A", "Of the path loss.", "2")] = None
    averaging: Annotated[
        str | None, _radio("--averaging", "NAME", "Of excess losses: linear or db.", "the preset's")
    ] = None
    loss_table: Annotated[
        Path | None,
        _radio("--loss-table", "FILE", "Path losses: a row per point, a column per site."),
    ] = None
    loss_unit: Annotated[
        str | None,
        _radio("--loss-unit", "UNIT", "Of that table: linear, db, gain or gain-db.", "linear"),
    ] = None
    load_cost: Annotated[
        str | None,
        _radio(
            "--load-cost",
            "NAME",
            "shannon, shannon-density, constant, linear, or LOAD:COST,...",
            "shannon",
        ),
    ] = None
    rate: Annotated[float | None, _radio("--rate", "BIT/S", "Of each user.", "1e6")] = None
    noise: Annotated[
        float | None, _radio("--noise", "W", "Noise power over the path gain at 1 m.", "1e-11")
    ] = None
    frequency: Annotated[
        float | None, _radio("--frequency", "HZ", "For a link budget, in place of --noise.")
    ] = None
    noise_figure: Annotated[
        float | None, _radio("--noise-figure", "DB", "Of the receiver.", "0")
    ] = None
    antenna_gain: Annotated[
        float | None, _radio("--antenna-gain", "DB", "Of both antennas together.", "0")
    ] = None
    margin: Annotated[float | None, _radio("--margin", "DB", "For fading and losses.", "0")] = None

    max_power: Annotated[
        str | None, _rule("--max-power", "W", "Of all UAVs, or a list. Also 500mW or 30dBm.")
    ] = None
    max_range: Annotated[
        float | None, _rule("--max-range", "METRES", "The longest link, on the ground.")
    ] = None
    max_loss: Annotated[
        float | None,
        _rule("--max-loss", "DB", "The greatest path loss of a link. Needs --frequency."),
    ] = None
    serve: Annotated[
        str | None, _rule("--serve", "SHARE", "Of the load, at least: 0.95 or 95%.", "1")
    ] = None
    no_fly: Annotated[
        list[Path] | None,
        _rule("--no-fly", "FILE", "GIS polygons that no UAV may hover over. Repeats."),
    ] = None
    fly_within: Annotated[
        list[Path] | None,
        _rule("--fly-within", "FILE", "GIS polygons that UAVs stay within. Repeats."),
    ] = None


@dataclass(frozen=True)
class SolveFlags:
    """How to solve. None leaves a value to its default in `Options`."""

    method: Annotated[
        str | None, _solve("--method", "NAME", "See `list methods`, or module:name.", "exact")
    ] = None
    formulation: Annotated[
        str | None, _solve("--formulation", "NAME", "See `list formulations`, or module:name.")
    ] = None
    solver: Annotated[str | None, _solve("--solver", "NAME", "For Pyomo models.", "highs")] = None
    reduce: Annotated[
        bool | None, _solve("--reduce/--no-reduce", None, "Shrink the model by bounds.", "reduce")
    ] = None
    pieces: Annotated[
        int | None, _solve("--pieces", "N", "Tangents or intervals in the first linearisation.")
    ] = None
    loads: Annotated[
        str | None, _solve("--loads", "M1,M2,...", "Each UAV's load, for fixed-load models.")
    ] = None
    location: Annotated[
        str | None, _solve("--location", "NAME", "exact, centroid or newton.", "exact")
    ] = None
    gap: Annotated[float | None, _solve("--gap", "G", "Relative gap to prove.", "1e-4")] = None
    time_limit: Annotated[float | None, _solve("--time-limit", "S", "Wall seconds.", "60")] = None
    prove: Annotated[
        bool | None,
        _solve(
            "--prove/--no-prove", None, "Free positions: push the bound to --gap, or skip it.", "2%"
        ),
    ] = None
    start: Annotated[
        str | None, _solve("--start", "FILE", "A solution, a file of sites, or `subareas`.")
    ] = None
    seed: Annotated[int | None, _solve("--seed", "N", "Of the random choices.", "0")] = None
    threads: Annotated[int | None, _solve("--threads", "N", "Cores to use.", "all")] = None
    strengthen: Annotated[
        bool | None,
        _solve("--strengthen", None, "Give a named formulation the fixing and the cuts."),
    ] = None
    tee: Annotated[bool | None, _solve("--solver-log", None, "Show the solver's own log.")] = None
    solver_options: Annotated[
        list[str] | None, _solve("--solver-option", "NAME=VALUE", "For the solver. Repeats.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """The keyword arguments of `solve`, for a command without `--start`."""
        keywords = {name: value for name, value in asdict(self).items() if value is not None}
        if self.loads is not None:
            keywords["loads"] = tuple(numbers("--loads", self.loads))
        keywords.pop("solver_options", None)
        for text in self.solver_options or []:
            name, _, value = (part.strip() for part in text.partition("="))
            if not (name and value):
                raise InputError(f"--solver-option takes NAME=VALUE; got {text!r}")
            keywords.setdefault("solver_options", {})[name] = value
        return keywords

    def keywords_for(self, instance: "Instance", source: "Source") -> dict[str, Any]:
        """The same, with the `--start` file read."""
        keywords = self.keywords()
        if self.start not in (None, "subareas"):
            keywords["start"] = _read_start(Path(self.start), instance, source)
        return keywords

    def start_sites(self) -> list[Path]:
        """The `--start` file, unless it is a result: that one may give way to a better result."""
        is_other = self.start in (None, "subareas") or str(self.start).lower().endswith(".json")
        return [] if is_other else [Path(str(self.start))]


def with_flag_groups(omit: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each field of its `InstanceFlags` and `SolveFlags` parameters."""

    def decorate(command: Command) -> Command:
        own = dict(inspect.signature(command).parameters)
        kinds = (InstanceFlags, SolveFlags)
        groups = {
            name: own.pop(name).annotation for name in [*own] if own[name].annotation in kinds
        }
        flags = {
            group: [
                parameter
                for name, parameter in inspect.signature(kind).parameters.items()
                if name not in own and name not in omit
            ]
            for group, kind in groups.items()
        }

        @functools.wraps(command)
        def grouped(**values: Any) -> None:
            for group, kind in groups.items():
                values[group] = kind(**{flag.name: values.pop(flag.name) for flag in flags[group]})
            command(**values)

        parameters = [*own.values(), *(flag for group in flags.values() for flag in group)]
        by_keyword = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
        grouped.__annotations__ = {flag.name: flag.annotation for flag in parameters}
        vars(grouped)["__signature__"] = inspect.Signature(by_keyword)
        return grouped

    return decorate


def _read_start(path: Path, instance: "Instance", source: "Source") -> object:
    """A solution from JSON, or positions from a file of sites."""
    if path.name.lower().endswith((".json", ".json.gz")):
        return otmodel.read_solution(path, instance)
    # A start changes no claim, so nothing in it is worth a doubt.
    reading = source.spec.users.model_dump(include={"x", "y", "encoding"})
    return otmodel.read_fleet(path, instance.users, as_given=True, **reading).sites


def numbers(flag: str, text: str, separator: str = ",") -> list[float]:
    try:
        return [float(part) for part in text.split(separator)]
    except ValueError:
        message = f"{flag} takes numbers, separated by '{separator}'; got {text!r}"
        raise InputError(message) from None
