"""Rows of sums, which would count as one more row of data. The numbers decide, as Total is a name too."""

import re
from functools import cache

import numpy as np
import pandas as pd

from pipeline.files import numbers, words
from pipeline.files.cells import Cells
from pipeline.files.grid import TYPED, Grid
from pipeline.files.headers import Column
from pipeline.files.spec import TableSpec

_WORD = r"(?:(?:grand|sub|overall)[ -]?)?(?:totals?|sum|summe|zwischensumme|gesamt(?:summe)?|totale|totaal|somme|suma)"
_LABEL = rf"(?:{_WORD}|Σ|合计|合計|итого|average|mean) ?:?"
_LOOSE_LABEL = rf"{_LABEL}|{_WORD}[ :(].*|.* {_WORD}:?|all(?: .*)?"
#: Each row that is examined is compared with all the others, so a long file has fewer examined.
_CELLS_COMPARED = 2_000_000


def pass_over_totals(grid: Grid, columns: dict[str, Column], spec: TableSpec) -> None:
    if len(grid.lines) < 2 or not columns:
        return
    key = columns.get(spec.keys[0])
    places = sorted(column.position for column in columns.values() if column.field.is_text)[:2]
    places = [*places, key.position] if key else places
    labelled = np.zeros(len(grid.lines), bool)
    for position in set(places):
        labelled |= words.matching(grid.columns[position], _LOOSE_LABEL).to_numpy()
    if key and key.field.needs == "cell" and not grid.columns[key.position].iloc[-1]:
        labelled[-1] = True
    if key and labelled.any():  # a row with an id of its own is data, whatever its other cells say
        ids = grid.columns[key.position][labelled]
        labelled[labelled] = words.matching(ids, "|" + _LOOSE_LABEL).to_numpy()
    if not labelled.any():
        return
    table = _Table(grid, ~labelled, {column.position for column in columns.values() if column.field.kind == "year"})
    totals: list[int] = []
    doubtful: list[int] = []
    rows = np.flatnonzero(labelled)
    examined = max(_CELLS_COMPARED // len(grid.lines), 5)
    for row in rows[-examined:].tolist():
        cells = grid.row(row)
        found = [position for position in places if re.fullmatch(_LOOSE_LABEL, cells[position], re.I)]
        label = found[-1] if found else None
        plain = label is not None and bool(re.fullmatch(_LABEL, cells[label], re.I))
        verdict = table.is_total(row, label, plain, totals)
        if verdict:
            totals.append(row)
        elif verdict is None and plain:
            doubtful.append(row)
    first = Cells(grid, places[-1] if key else places[0], grid.columns[places[-1] if key else places[0]])
    suspect = words.matching(first.texts, _LABEL).to_numpy(copy=True)
    suspect[rows[-examined:]] = False
    suspect[doubtful] = True
    first.warn(suspect, "counts as a row of data", "If it is a sum, delete it.")
    grid.pass_over(totals, "is a row of sums, and was passed over")


class _Table:
    def __init__(self, grid: Grid, ordinary: np.ndarray, years: set[int]) -> None:
        self.grid, self.years = grid, years
        #: The columns that every ordinary row fills.
        self.full = np.array([ordinary.any() and (column[ordinary] != "").all() for column in grid.columns])
        self.values = cache(self._values)

    def is_total(self, row: int, label: int | None, plain: bool, earlier: list[int]) -> bool | None:
        """None if it may be either. `plain` says that the label is a word for a sum and no more."""
        cells = self.grid.row(row)
        empty = words.matching(pd.Series(cells, dtype="str"), f"|{words.NO_VALUE}|{words.SPREADSHEET_ERROR}")
        filled = [position for position in np.flatnonzero(~empty).tolist() if position != label]
        figures = [position for position in filled if _readings(cells[position])]
        if not filled:
            return plain
        bare = len(figures) == len(filled)
        others = np.ones(len(self.grid.lines), bool)
        others[[*earlier, row]] = False
        above = others & (np.arange(len(others)) < row)
        section = above & (np.arange(len(others)) > max(earlier, default=-1))
        thinner = bool((self.full & empty).any())
        doubt = thinner
        for rows in filter(np.any, (section, above, others)):
            kinds = [self._kind(cells[position], position, rows) for position in figures]
            sums = kinds.count("sum")
            # The sum of one row is its twin, so there only the missing cells tell.
            several = rows.sum() > 1
            vouched = plain or (sums == len(kinds) and (several or label is not None))
            telling = (bare and thinner and vouched) or (sums > 1 and several)
            if kinds and all(kinds) and telling:
                return True
            doubt |= several and 2 * sums >= max(len(kinds), 1)
        return None if doubt else False

    def _kind(self, text: str, position: int, rows: np.ndarray) -> str:
        """'sum', 'summary' for a count or a mean, or '' for a number that the rows do not explain."""
        found = ""
        for mark, written in _readings(text).items():
            values = self.values(position, mark)[rows]
            values = values[~np.isnan(values)]
            figure = float(written)
            # Cells saved as they were shown are rounded. Whole numbers are taken to be exact.
            step = 10.0 ** int(written.as_tuple().exponent)
            slack = 1e-9 * abs(figure) + (step < 1) * step / 2 * min(len(values) + 1, 10)
            if len(values) and figure and abs(values.sum() - figure) <= slack and position not in self.years:
                return "sum"
            summaries = [values.sum(), values.mean()] if len(values) else [0.0]
            if figure == rows.sum() or (
                position not in self.years and any(abs(figure - x) <= step / 2 for x in summaries)
            ):
                found = "summary"
        return found

    def _values(self, position: int, mark: str) -> np.ndarray:
        codes, distinct = pd.factorize(self.grid.columns[position])
        return np.array([float(_readings(text).get(mark, np.nan)) for text in distinct.tolist()])[codes]


def _readings(text: str) -> numbers.Readings:
    """Of a number alone or before one word, as in '70 m' and '3 incidents'."""
    return numbers.readings(text if text.startswith(TYPED) else re.sub(r"(?<=\d) ?[^\W\d_]{1,12}[23]?$", "", text))
