"""The cells of a file as text, under their header and with their true line numbers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.errors import InputError, Problem
from pipeline.files import limits

#: Marks a cell that a workbook holds as a number, so that no decimal mark has to be inferred for it.
TYPED = "\ue000"
DAY_ZERO = datetime(1899, 12, 30)
_CHUNK_CELLS = 1_000_000
_MOST_PROBLEMS = 1_000
_PADDING = " \t\r\n\u00a0\u202f\u2009\u200b\ufeff"

Row = tuple[int, Sequence[str]]
#: How many of a row's cells are headers of the table that we are looking for.
Score = Callable[[Sequence[str]], int]


@dataclass
class Grid:
    file: str
    sheet: str = ""
    delimiter: str = ""
    header: list[str] = field(default_factory=list)
    header_line: int = 1
    columns: list[pd.Series] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    notes: list[Problem] = field(default_factory=list)
    #: The day that the spreadsheet's day numbers count from.
    day_zero: datetime = DAY_ZERO

    def problem(self, message: str, cure: str, line: int | None = None, column: str = "", value: str = "") -> Problem:
        return Problem(message, cure, self.file, line, column, value.lstrip(TYPED), self.sheet)

    def fill(self, rows: Iterator[Row], header_line: int) -> "Grid":
        """Take the header at `header_line` and the rows that follow it."""
        header = next(cells for line, cells in rows if line == header_line)
        self.header, self.header_line = [cell.strip(_PADDING + TYPED) for cell in header], header_line
        while self.header and not self.header[-1]:
            self.header.pop()
        if len(self.header) > limits.COLUMNS:
            message = f"has more than the limit of {limits.COLUMNS:,} columns"
            raise InputError(self.problem(message, "Drop the unused ones.", header_line))
        chunks: list[list[pa.Array]] = [[] for _ in self.header]
        body = self._body(rows)
        while batch := list(islice(body, _CHUNK_CELLS // len(self.header))):
            for chunk, cells in zip(chunks, zip(*batch, strict=False), strict=False):
                chunk.append(pc.utf8_trim(pa.array(cells, pa.string()), _PADDING))
        self.columns = [pa.chunked_array(chunk, pa.string()).to_pandas().astype("str") for chunk in chunks]
        return self

    def _body(self, rows: Iterator[Row]) -> Iterator[Sequence[str]]:
        width = len(self.header)
        for line, cells in rows:
            if not any(cell.strip(_PADDING) for cell in cells):
                continue
            if self.sheet:
                cells = [*cells, *[""] * (width - len(cells))]
            elif len(cells) < width or "".join(cells[width:]).strip():
                cure = f"Give the row one cell per column, and put a cell that holds {self.delimiter!r} in quotes."
                self.problems.append(self.problem(f"has {len(cells)} cells under {width} headers", cure, line))
                if len(self.problems) >= _MOST_PROBLEMS:
                    raise InputError(*self.problems)
                continue
            if len(self.lines) >= limits.ROWS:
                raise InputError(self.problem(f"is past the limit of {limits.ROWS:,} rows", "Filter it.", line))
            self.lines.append(line)
            yield cells


def find_header(rows: Iterable[Row], score: Score) -> tuple[int, int]:
    """The score and line of the likeliest header. Line 0 says that every row is blank."""
    best = (-1, 0)
    for line, cells in islice(rows, limits.HEADER_ROWS):
        if "".join(cells).strip(_PADDING) and (points := score(cells[: limits.COLUMNS])) > best[0]:
            best = (points, line)
    return best
