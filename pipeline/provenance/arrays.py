"""Whole-column joins on integer row numbers, where NONE means no row."""

import numpy as np
from numpy.typing import NDArray

Keys = NDArray[np.integer]
Values = NDArray[np.float64]
Mask = NDArray[np.bool_]

NONE = -1


def nothing(count: int) -> Keys:
    return np.full(count, NONE, np.int32)


def take(keys: Keys, rows: Keys) -> Keys:
    """keys[rows], with NONE carried through."""
    return np.append(keys, np.int32(NONE))[rows]


def first_of(preferred: Keys, fallback: Keys) -> Keys:
    return np.where(preferred != NONE, preferred, fallback)


def scatter(count: int, rows: Keys, keys: Keys) -> Keys:
    """`count` entries, with `keys` at `rows` and NONE elsewhere."""
    result = nothing(count)
    result[rows] = keys
    return result


def cross(left: int, right: int) -> tuple[Keys, Keys]:
    """Row numbers of every pair, ordered by the left."""
    return np.repeat(np.arange(left), right), np.tile(np.arange(right), left)


def spans(starts: Keys, stops: Keys) -> tuple[Keys, Keys]:
    """Every position in each [start, stop), beside the number of its span."""
    counts = stops - starts
    span = np.repeat(np.arange(len(counts)), counts)
    return span, np.arange(len(span)) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


def matches(left: Keys, right: Keys) -> tuple[Keys, Keys]:
    """Row numbers of every pair with equal values, ordered by the left and then the right."""
    order = np.argsort(right, kind="stable")
    ordered = right[order]
    rows, positions = spans(np.searchsorted(ordered, left, "left"), np.searchsorted(ordered, left, "right"))
    return rows, order[positions]
