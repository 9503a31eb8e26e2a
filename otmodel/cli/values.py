"""From the text of a flag to the value that an instance file or a keyword would have."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from otmodel.io.files import warn
from otmodel.problem.errors import InputError
from otmodel.problem.flags import Flag
from otmodel.problem.units import DECIBELS, WATTS, Quantity


def parsed(values: Mapping[str, Any], flags: Mapping[str, Flag]) -> dict[str, Any]:
    """Parse the values of these `flags`, and turn paths into text. None is left out."""
    return {
        key: _PARSERS.get(key, _plain)(flags[key], value)
        for key, value in values.items()
        if value is not None
    }


def _plain(flag: Flag, value: Any) -> Any:
    """Read a quantity, or turn paths into text. A file that comes twice counts once."""
    if flag.quantity is not None:
        return flag.quantity.within(value, flag.name)
    if not isinstance(value, list):
        return str(value) if isinstance(value, Path) else value
    paths = list({path.resolve(): str(path) for path in value}.values())
    return paths[0] if len(paths) == 1 else paths


def _numbers(flag: Flag, text: str, separator: str = ",") -> list[float]:
    parts = text.split(separator)
    if flag.quantity is not None:
        values = [flag.quantity(part, flag.name) for part in parts]
        _require_own_units(flag.name, flag.quantity, parts)
        return values
    try:
        return [float(part) for part in parts]
    except ValueError:
        message = f"{flag.name} takes numbers, separated by '{separator}'; got {text!r}"
        raise InputError(message) from None


def _require_own_units(name: str, quantity: Quantity, parts: list[str]) -> None:
    """Refuse a list such as 1:2km, whose unit may be meant for both numbers.

    Powers are often in mixed units, so a list of them only gets a warning.
    """
    *others, (_, last) = map(quantity.split, parts)
    for number, unit in others:
        if last and not unit and quantity.convert(float(number), last) != float(number):
            finding = f"{name}: {number} has no unit, beside {parts[-1]}"
            if quantity is not WATTS:
                raise InputError(f"{finding}: give each number its own")
            warn(f"{finding}, and is read as {quantity.plain}")


def _one_or_more(flag: Flag, text: str, separator: str = ",") -> float | list[float]:
    values = _numbers(flag, text, separator)
    return values[0] if len(values) == 1 else values


def _sized(form: str, flag: Flag, text: str) -> list[float]:
    if text.count(",") != form.count(","):
        raise InputError(f"{flag.name} takes {form}; got {text!r}")
    return _numbers(flag, text)


def _channel(flag: Flag, text: str) -> str | list[float]:
    if "," not in text:
        return text
    parts = text.split(",")
    plain = [*parts[:2], *(DECIBELS.split(part)[0] for part in parts[2:])]
    return _sized("C,D,LOS_DB,NLOS_DB", flag, ",".join(plain))


def _altitude(flag: Flag, text: str) -> float | list[float]:
    if text.count(":") > 1:
        raise InputError(f"--altitude takes H or MIN:MAX; got {text!r}")
    return _one_or_more(flag, text, ":")


def _pair(flag: Flag, form: str, text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise InputError(f"{flag.name} takes {form}; got {text!r}")
    return name, value


def _columns(flag: Flag, texts: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for text in texts:
        role, name = _pair(flag, "ROLE=NAME, as in altitude=height", text)
        if columns.setdefault(role.replace("-", "_"), name) != name:
            raise InputError(f"--column gives two columns for {role}: choose one")
    return columns


_PARSERS: dict[str, Callable[[Flag, Any], Any]] = {
    **dict.fromkeys(("bandwidth", "max_power", "max_users", "opening_cost"), _one_or_more),
    "altitude": _altitude,
    "bbox": partial(_sized, "X_MIN,Y_MIN,X_MAX,Y_MAX"),
    "channel": _channel,
    "columns": _columns,
    "loads": lambda flag, text: tuple(_numbers(flag, text)),
    "solver_options": lambda flag, texts: dict(_pair(flag, "NAME=VALUE", t) for t in texts),
}
