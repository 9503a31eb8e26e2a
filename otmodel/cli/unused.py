"""A warning for each flag that none of the chosen methods reads."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from otmodel.io.files import warn
from otmodel.methods.registry import METHODS, PROVING_METHODS
from otmodel.problem.options import OF_THE_MODEL, OPTION_FLAGS

_SELF_STARTING = ("greedy", "kmeans", "pso", "de")


def warn_of_unused(
    keywords: Mapping[str, Any], runs: Sequence[Mapping[str, Any]] = ({},), *, placed: bool = False
) -> None:
    """Warn of each of the `keywords` that none of the `runs` reads.

    Each run has options of its own. With `placed`, every position is given.
    """
    unread = [dict(_unread({**keywords, **own}, placed)) for own in runs]
    for name, value in keywords.items():
        if all(name in reasons for reasons in unread):
            flag = OPTION_FLAGS[name].first_name if name in OPTION_FLAGS else f"--{name}"
            warn_of_no_effect(f"--no-{name}" if value is False else flag, unread[0][name])


def warn_of_no_effect(flag: str, reason: str) -> None:
    warn(f"{flag} has no effect: {reason}")


def _unread(options: Mapping[str, Any], placed: bool) -> Iterator[tuple[str, str]]:
    method = options.get("method", "exact")
    if method not in METHODS and ":" not in method:
        return
    if method not in PROVING_METHODS:
        yield from (
            (name, "it is for the methods exact and milp") for name in ("prove", *OF_THE_MODEL)
        )
    if method in _SELF_STARTING or method not in METHODS:
        yield "start", f"the method {method} takes no start"
        yield "location", f"the method {method} places the UAVs in its own way"
    if options.get("strengthen"):
        yield "reduce", "--strengthen shrinks the model"
    if placed:
        yield "location", "every position is given"
