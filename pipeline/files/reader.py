"""One input table, read from its files."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipeline.errors import InputError, Problem, refusal
from pipeline.files import layout, totals
from pipeline.files.convert import Converter
from pipeline.files.delimited import read_delimited
from pipeline.files.headers import Headers
from pipeline.files.settings import FileSettings
from pipeline.files.spec import Field, TableSpec

#: Begins the name of a file that comes with the program.
BUILT_IN = "built-in/"
SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
UNREADABLE_SUFFIXES = (".xlsb", ".txt")
_REPORTED_PER_CHECK = 100


@dataclass
class InputTable:
    """Typed rows in the order of their keys. Blank text is '', and a blank number or flag is NaN."""

    spec: TableSpec
    frame: pd.DataFrame
    #: Our fields and the study's own columns.
    fields: dict[str, Field]
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    #: What was read leniently, and needs no action.
    notes: list[Problem] = field(default_factory=list)
    #: By column of free text, the faults that stand if a result depends on that column.
    if_read: dict[str, list[Problem]] = field(default_factory=dict)
    #: False if rows or columns were lost, so that checks against this table would only add noise.
    whole: bool = True
    files: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, column: str) -> pd.Series:
        return self.frame[column]

    def detail(self, column: str, what: str) -> pd.Series:
        """What `convert` keeps beside a column, or missing values where it kept nothing."""
        return self.frame.get(f"{column}:{what}", pd.Series(np.nan, self.frame.index))

    @property
    def built_in(self) -> pd.Series:
        return self["source_file"].str.startswith(BUILT_IN)

    def keep(self, rows: pd.Series) -> None:
        self.frame = self.frame[rows].reset_index(drop=True)

    def problem(self, row: int, column: str, message: str, cure: str) -> Problem:
        cells = self.frame.iloc[row].dropna()
        header = cells.get(f"{column}:header", column)
        value = str(cells.get(f"{column}:text", cells.get(column, "")))
        line = int(cells["source_line"])
        return Problem(message, cure, cells["source_file"], line, header, value, cells["source_sheet"])

    def refuse(self, rows: object, column: str, message: str, cure: str) -> None:
        """Record a problem at each row for which `rows` is true."""
        for row in np.flatnonzero(np.asarray(rows))[:_REPORTED_PER_CHECK]:
            self.problems.append(self.problem(row, column, message, cure))


def read_table(
    spec: TableSpec, parts: list[tuple[str, bytes, FileSettings]], extra: dict[str, Field] | None = None
) -> InputTable:
    empty = pd.DataFrame({"source_file": [], "source_sheet": [], "source_line": []})
    frames = [empty.astype({"source_file": "str", "source_sheet": "str", "source_line": "int64"})]
    table = InputTable(spec, frames[0], {field.name: field for field in spec.fields})
    for name, content, settings in parts:
        table.files.append(name)
        try:
            frames.append(_read_file(table, name, content, Headers(spec, settings, extra or {})))
        except InputError as error:
            table.problems += error.problems
            table.whole = False
    frame = pd.concat(frames, ignore_index=True)
    filled = {}
    for column in table.fields.values():
        cells = frame.get(column.name, pd.Series(np.nan, frame.index))
        if column.is_text:
            cells = cells.astype("str").fillna("")
        filled[column.name] = cells.replace("", column.blank) if column.blank else cells
        if column.kind == "number_or_name":
            names = frame.get(f"{column.name}_name", pd.Series("", frame.index, "str"))
            filled[f"{column.name}_name"] = names.fillna("")
    filled |= {name: frame[name].fillna("") for name in frame if name.endswith(":bound")}
    frame = pd.concat([pd.DataFrame(filled), frame.drop(columns=list(filled), errors="ignore")], axis=1)
    table.frame = frame.sort_values(list(spec.keys), kind="stable", ignore_index=True)
    return table


def _read_file(table: InputTable, name: str, content: bytes, headers: Headers) -> pd.DataFrame:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or name.lower().endswith((".xlsx", ".xlsm", ".ods")):
        from pipeline.files.workbook import read_workbook

        grid = read_workbook(name, content, headers.settings, headers.score, table.spec.name)
    else:
        grid = read_delimited(name, content, headers.settings, headers.score)
    layout.warn_of_errors_in_header(grid)
    layout.pass_over_repeated_headers(grid)
    layout.pass_over_notes(grid)
    columns = layout.take_units_row(grid, headers.columns(grid))
    totals.pass_over_totals(grid, columns, table.spec)
    layout.refuse_ragged_rows(grid)
    table.whole &= not grid.problems
    converter = Converter(grid, columns, headers.settings)
    frame = converter.frame(table.spec)
    for column_name, problems in converter.errors_in_text.items():
        faults = grid.problems if column_name in headers.extra else table.if_read.setdefault(column_name, [])
        faults += problems
    for column in columns.values():
        known = table.fields.setdefault(column.field.name, column.field)
        if known.is_text != column.field.is_text:
            cure = "Give it a unit in the mapping of every file, or of none."
            raise refusal(f"has {known.name} as another type than the table's other files", cure, name)
    table.problems += grid.problems
    table.warnings += grid.warnings
    table.notes += grid.notes
    return frame
