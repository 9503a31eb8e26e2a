"""From the text of a flag to the value that an instance file or a keyword would have."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from otmodel.problem.errors import InputError


def parsed(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Parse the flags that hold lists or pairs, and turn paths into text. None is left out."""
    return {
        key: _PARSERS.get(key, _plain)(value) for key, value in flags.items() if value is not None
    }


def _plain(value: Any) -> Any:
    """Turn a path, or a repeated flag's paths, into text. A file that comes twice counts once."""
    if not isinstance(value, list):
        return str(value) if isinstance(value, Path) else value
    paths = list({path.resolve(): str(path) for path in value}.values())
    return paths[0] if len(paths) == 1 else paths


def _numbers(flag: str, text: str, separator: str = ",") -> list[float]:
    try:
        return [float(part) for part in text.split(separator)]
    except ValueError:
        message = f"{flag} takes numbers, separated by '{separator}'; got {text!r}"
        raise InputError(message) from None


def _one_or_more(flag: str, text: str, separator: str = ",") -> float | list[float]:
    values = _numbers(flag, text, separator)
    return values[0] if len(values) == 1 else values


def _texts(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text


def _sized(flag: str, form: str, text: str) -> list[float]:
    if text.count(",") != form.count(","):
        raise InputError(f"{flag} takes {form}; got {text!r}")
    return _numbers(flag, text)


def _altitude(text: str) -> float | list[float]:
    if text.count(":") > 1:
        raise InputError(f"--altitude takes H or MIN:MAX; got {text!r}")
    return _one_or_more("--altitude", text, ":")


def _pair(flag: str, form: str, text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise InputError(f"{flag} takes {form}; got {text!r}")
    return name, value


def _columns(texts: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for text in texts:
        role, name = _pair("--column", "ROLE=NAME, as in altitude=height", text)
        if columns.setdefault(role.replace("-", "_"), name) != name:
            raise InputError(f"--column gives two columns for {role}: choose one")
    return columns


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "altitude": _altitude,
    "bandwidth": partial(_one_or_more, "--bandwidth"),
    "bbox": partial(_sized, "--bbox", "X_MIN,Y_MIN,X_MAX,Y_MAX"),
    "channel": lambda text: (
        _sized("--channel", "C,D,LOS_DB,NLOS_DB", text) if "," in text else text
    ),
    "columns": _columns,
    "loads": lambda text: tuple(_numbers("--loads", text)),
    "max_power": _texts,
    "max_users": partial(_one_or_more, "--max-users"),
    "opening_cost": _texts,
    "solver_options": lambda texts: dict(_pair("--solver-option", "NAME=VALUE", t) for t in texts),
}
