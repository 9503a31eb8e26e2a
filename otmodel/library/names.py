"""The grammar of generated names: FAMILY-nN-kK-eLOAD-sSEED[-w], and then any modifiers."""

import re
from dataclasses import dataclass, field

import numpy as np

from otmodel.library.modifiers import MODIFIERS
from otmodel.problem.errors import InputError, unknown_name

_NUMBER = r"\d{1,30}(?:\.\d+)?"
_SUFFIX = re.compile(rf"-([a-z]+)({_NUMBER})?")
_NAME = re.compile(
    rf"([a-z]+)-n(\d{{1,30}})-k(\d{{1,30}})-e({_NUMBER})-s(\d{{1,30}})((?:{_SUFFIX.pattern})*)"
)


@dataclass(frozen=True)
class Recipe:
    """The parts of a generated name. `modifiers` has each suffix with its number, or with None."""

    family: str
    points: int
    uavs: int
    load: float
    seed: int
    weighted: bool = False
    modifiers: dict[str, float | None] = field(default_factory=dict, hash=False)

    @property
    def places(self) -> int:
        """The number of UAVs, or with candidates that of all sites."""
        candidates, existing = (self.modifiers.get(word) or 0 for word in ("cand", "existing"))
        return max(self.uavs, int(candidates + existing))

    def __str__(self) -> str:
        size = f"n{self.points}-k{self.uavs}-e{_text(self.load)}"
        suffixes = [
            f"-{word}{_text(self.modifiers[word])}" for word in MODIFIERS if word in self.modifiers
        ]
        return f"{self.family}-{size}-s{self.seed}{'-w' * self.weighted}{''.join(suffixes)}"


def is_generated(name: str) -> bool:
    """Tell whether `name` has the form of a generated name, be it valid or not."""
    return _NAME.fullmatch(name) is not None


def parse(name: str) -> Recipe:
    match = _NAME.fullmatch(name)
    if match is None:
        raise InputError(f"'{name}' is not of the form FAMILY-nN-kK-eLOAD-sSEED[-SUFFIX...]")
    family, points, uavs, load, seed, tail = match.groups()[:6]
    suffixes = _SUFFIX.findall(tail)
    modifiers = {word: _number(word, text) for word, text in suffixes if word + text != "w"}
    weighted = ("w", "") in suffixes
    recipe = Recipe(family, int(points), int(uavs), float(load), int(seed), weighted, modifiers)
    if [word for word, _ in suffixes] != [w for w in ("w", *MODIFIERS) if w in dict(suffixes)]:
        raise InputError(f"'{name}': each suffix comes once and in its place, as in '{recipe}'")
    return recipe


def _number(word: str, text: str) -> float | None:
    if word not in ("w", *MODIFIERS):
        raise unknown_name("suffix", word, ["w", *MODIFIERS])
    numbers = MODIFIERS[word].numbers if word in MODIFIERS else None
    if numbers is None:
        if text:
            raise InputError(f"the suffix -{word} takes no number; got {text}")
        return None
    low, high = numbers
    is_whole = isinstance(low, int)
    if not text or not low <= float(text) <= high or (is_whole and not text.isdigit()):
        kind = "whole number" if is_whole else "number"
        raise InputError(
            f"the suffix -{word} takes a {kind} in {_text(low)}..{_text(high)}; "
            f"got {text or 'none'}"
        )
    return float(text)


def _text(number: float | None) -> str:
    return "" if number is None else np.format_float_positional(number, trim="-")
