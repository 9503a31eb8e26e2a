"""Ids and names, as two files spell them."""

import re

import numpy as np
import pandas as pd

from otmodel.problem.arrays import Floats, Ints

_NUMBERED = re.compile(r"(\D*)\d+(\D*)")


def find_labels(labels: pd.Series, among: pd.Series) -> Ints:
    """Find each label's position `among` the others, or -1 if it is not there just once.

    A label that is not there as it is spelled may be there in another case or spacing.
    """
    wanted, known = _comparable(labels, among)
    found = _positions(wanted, known)
    if (is_lost := found < 0).any() and not is_numeric(wanted):
        found[is_lost] = _positions(_folded(wanted[is_lost]), _folded(known))
    return found


def find_repeated(cells: pd.Series, known: pd.Series) -> Ints:
    """Do what `find_labels` does, but look up each label that repeats only once."""
    codes, labels = pd.factorize(cells)
    return np.append(find_labels(pd.Series(labels), known), -1)[codes]


def are_same(labels: pd.Series, others: pd.Series) -> bool:
    """Tell whether two columns have the same labels in the same order.

    They may repeat, or be empty.
    """
    first, second = _comparable(labels, others)
    is_blank = labels.isna().to_numpy() & others.isna().to_numpy()
    return bool((is_blank | (first == second).to_numpy(np.bool_, na_value=False)).all())


def numbers_in(labels: pd.Series) -> Floats:
    """Return the numbers of labels that differ in nothing else, as u1 and u2 do. Others get NaN."""
    labels = labels.infer_objects()
    if not is_numeric(labels):
        labels = _text(labels)
        if form := _NUMBERED.fullmatch(str(labels.iloc[0])):
            labels = labels.str.removeprefix(form[1]).str.removesuffix(form[2])
    return pd.to_numeric(labels, errors="coerce").to_numpy(np.float64, na_value=np.nan)


def is_counting(numbers: Floats) -> bool:
    """Tell whether the numbers are 0, 1, 2, ... or 1, 2, 3, ..."""
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def is_numeric(labels: pd.Series) -> bool:
    return labels.dtype.kind in "iuf"


def shown(label: object) -> str:
    """Return the label in quotes, for a message."""
    if pd.isna(label):
        return "''"
    return repr(f"{label:.15g}" if isinstance(label, float) else str(label)[:40])


def _comparable(first: pd.Series, second: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Convert both columns to text, or to numbers if one was read so and lost the zeros of 007."""
    a, b = (labels.reset_index(drop=True).infer_objects() for labels in (first, second))
    if is_numeric(a) or is_numeric(b):
        return pd.to_numeric(a, errors="coerce"), pd.to_numeric(b, errors="coerce")
    return _text(a), _text(b)


def _text(labels: pd.Series) -> pd.Series:
    return labels.astype("string").str.strip().replace("", None)


def _folded(labels: pd.Series) -> pd.Series:
    return labels.str.normalize("NFKC").str.lower().str.replace(r"\s+", " ", regex=True)


def _positions(labels: pd.Series, among: pd.Series) -> Ints:
    single = np.flatnonzero(~among.duplicated(keep=False) & among.notna())
    found = pd.Index(among.iloc[single]).get_indexer(pd.Index(labels))
    return np.asarray(np.append(single, -1)[found])
