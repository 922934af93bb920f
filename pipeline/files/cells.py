"""One column's cells: each distinct text is read once, and each thing is said once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import Problem
from pipeline.files import words
from pipeline.files.grid import Grid

_REPORTED_PER_COLUMN = 100


@dataclass(frozen=True)
class Cells:
    grid: Grid
    position: int
    #: What is left to read. Messages quote the grid, which has the cells as written.
    texts: pd.Series

    def having(self, texts: pd.Series) -> "Cells":
        return replace(self, texts=texts)

    def read(self, read: Callable[[str], Any], dtype: Any = float) -> pd.Series:
        """`read` raises ValueError with a message and a cure for a text that it refuses."""
        codes, distinct = self.texts.array.factorize()
        blank = np.nan if dtype is float else ""
        values, faults = [], {}
        for code, text in enumerate(distinct.tolist()):
            try:
                values.append(read(text) if text else blank)
            except ValueError as error:
                values.append(blank)
                faults[code] = error.args
        for row in np.flatnonzero(np.isin(codes, list(faults)))[:_REPORTED_PER_COLUMN] if faults else ():
            self.grid.problems.append(self._problem(row, *faults[codes[row]]))
        return pd.Series(pd.Series(values, dtype=dtype).values.take(codes), dtype=dtype, copy=False)

    def problems(self, rows: Any, message: str, cure: str) -> list[Problem]:
        return [self._problem(row, message, cure) for row in np.flatnonzero(rows)[:_REPORTED_PER_COLUMN]]

    def refuse(self, rows: Any, message: str, cure: str) -> None:
        self.grid.problems += self.problems(rows, message, cure)

    def once(self, rows: Any, message: str, cure: str = "") -> list[Problem]:
        """One finding for all the `rows`, placed at the first. None if there are no such rows."""
        found = np.flatnonzero(np.asarray(rows))
        if len(found) > 1:
            message += f" (the first of {len(found):,} such cells)"
        return [self._problem(row, message, cure) for row in found[:1]]

    def note(self, rows: Any, message: str, cure: str = "") -> None:
        self.grid.notes += self.once(rows, message, cure)

    def warn(self, rows: Any, message: str, cure: str) -> None:
        self.grid.warnings += self.once(rows, message, cure)

    def spreadsheet_errors(self) -> tuple[pd.Series, list[Problem]]:
        """The rows that hold an error in place of a value, and the refusal of each."""
        rows = words.matching(self.texts, words.SPREADSHEET_ERROR)
        pending = self.texts == words.UNCALCULATED
        cure = "Open the workbook in Excel, press Ctrl+Alt+F9 and save."
        found = self.problems(pending, "stands for a formula that was saved without its result", cure)
        cure = "Mend the formula and save. If it means 'no value', list it under null in study.toml."
        return rows, found + self.problems(rows & ~pending, "is a spreadsheet error", cure)

    def without_no_value_words(self) -> "Cells":
        rows = words.matching(self.texts, words.NO_VALUE)
        self.note(rows, "was read as a blank")
        return self.having(self.texts.mask(rows, "")) if rows.any() else self

    def _problem(self, row: int, message: str, cure: str) -> Problem:
        grid = self.grid
        written = grid.columns[self.position].iloc[row]
        return grid.problem(message, cure, grid.lines[row], grid.header[self.position], written)
