"""What otmodel raises, or warns of, when the input is at fault."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. The message is one line that gives the place and the cause."""


class InputWarning(UserWarning):
    """Something to know about the input or the run. The answer is right in spite of it."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Make the error for a name that is not among `known`, with the likeliest correction."""
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(choices[:12])}"
    return InputError(f"unknown {kind} '{name}': {hint}")
