"""Keep text in a CSV file from running as a spreadsheet's formula."""

import re

# A signed number is no formula.
_FORMULA = re.compile(r"\s*[=@]|[\t\r]|\s*[+-](?![\d.,]*(?:[eE][+-]?\d+)?\s*$)")


def inert(text: str) -> str:
    """`text`, with an apostrophe in front if a spreadsheet would run it."""
    return f"'{text}" if _FORMULA.match(text) else text
