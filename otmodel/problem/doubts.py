"""Input that can be used as it stands, but probably does not mean what its author thinks.

A doubt stops the run, and names what settles it. Inside `taking(as_given=True)` it is recorded
instead. Each value keeps the doubts that arose while it was made, an instance gathers those of its
parts, and every report shows them.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

from otmodel.problem.arguments import require_flag
from otmodel.problem.errors import InputError

Doubts = tuple[str, ...]


@dataclass(frozen=True)
class Ledger:
    """The doubts that have been taken as given. With `is_lenient`, new ones are taken too."""

    is_lenient: bool
    _taken: dict[str, None] = field(default_factory=dict)

    @property
    def doubts(self) -> Doubts:
        """Each doubt once, in the order in which they arose."""
        return tuple(self._taken)

    def add(self, doubts: Iterable[str]) -> None:
        self._taken.update(dict.fromkeys(doubts))


_LEDGER: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def doubt(finding: str, remedy: str, place: object = None) -> None:
    """Refuse the input and name the `remedy`, or record the `finding` if it is taken as given.

    `place` is a file, perhaps with a row. The record leaves out its folder, so that it is the same
    wherever the file is read from.
    """
    ledger = _LEDGER.get()
    record = finding if place is None else f"{PureWindowsPath(str(place)).name}: {finding}"
    if ledger is None or not (ledger.is_lenient or record in ledger.doubts):
        where = "" if place is None else f"{place}: "
        raise InputError(f"{where}{finding}: {remedy}; or else give --as-given (as_given=True)")
    ledger.add([record])


@contextmanager
def taking(as_given: bool, known: Iterable[str] = ()) -> Iterator[Ledger]:
    """Gather the doubts of a block. Those that are `known` were taken before, and pass again.

    A block inside another is as lenient as the outer one, and hands its doubts on to it.
    """
    require_flag("as_given", as_given)
    outer = _LEDGER.get()
    ledger = Ledger(bool(as_given) or (outer is not None and outer.is_lenient))
    ledger.add(known)
    token = _LEDGER.set(ledger)
    try:
        yield ledger
    finally:
        _LEDGER.reset(token)
    if outer is not None:
        outer.add(ledger.doubts)
