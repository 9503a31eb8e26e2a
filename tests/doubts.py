"""A doubt stops a call, unless the input is taken as given."""

import pytest

from otmodel import InputError, Users


def doubted(words, call, *arguments, **keywords):
    """Assert that the call is refused with these `words`, and return its value as given."""
    with pytest.raises(InputError, match=f"{words}.*--as-given"):
        call(*arguments, **keywords)
    value = call(*arguments, as_given=True, **keywords)
    assert (value.origin if isinstance(value, Users) else value).doubts
    return value
