"""What the workbook formats share: a cell as the text that a CSV file would hold, and merged cells."""

import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Protocol

from pipeline.files.dates import iso
from pipeline.files.grid import TYPED, Grid, Row

#: For a line, the cells that are merged downwards from it: each one's position, and its last line.
Merged = dict[int, list[tuple[int, int]]]


class Book(Protocol):
    titles: list[str]
    day_zero: datetime

    def glance(self, title: str) -> Iterator[Row]:
        """A sheet's rows, cheaply and well enough to find the header in."""

    def rows(self, title: str, grid: Grid) -> Iterator[Row]:
        """A sheet's rows in full. Any doubt about them goes to the grid's warnings."""


def cell_text(value: object, number_format: str = "") -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, int | float):
        return (
            iso(value) if isinstance(value, datetime) else value.isoformat() if isinstance(value, date) else str(value)
        )
    # A spreadsheet shows, compares and exports 15 digits: (100.4 - 32) / 1.8 is 38, not 38.00000000000001.
    digits = f"{value:.15g}" if abs(value) < 1e15 else repr(value).removesuffix(".0")
    percent, width = _style(number_format)
    if percent:
        return f"{TYPED}{Decimal(digits).scaleb(2):f}%"
    return TYPED + (digits.zfill(width) if width and value == int(value) else digits)


@lru_cache(maxsize=256)
def _style(number_format: str) -> tuple[bool, int]:
    """Whether a format shows a percentage, and the width to which it pads with zeros."""
    percent = "%" in re.sub(r'"[^"]*"|\\.', "", number_format)
    return percent, len(number_format) if re.fullmatch("0+", number_format) else 0


def with_merged(rows: Iterator[Row], merged: Merged) -> Iterator[Row]:
    """A cell that is merged downwards holds for each of its rows."""
    carried: dict[int, tuple[str, int]] = {}
    for line, cells in rows:
        carried = {position: held for position, held in carried.items() if line <= held[1]}
        if carried and any(cells):
            cells = replaced(cells, {position: text for position, (text, _) in carried.items()})
        for position, bottom in merged.get(line, ()):
            carried[position] = (cells[position] if position < len(cells) else "", bottom)
        yield line, cells


def replaced(cells: Sequence[str], texts: dict[int, str]) -> list[str]:
    padded = [*cells, *[""] * (max(texts) + 1 - len(cells))]
    return [texts.get(position, cell) for position, cell in enumerate(padded)]
