"""From a grid of text to typed columns. Each distinct text of a column is read once.

Beside a column `x`, the frame keeps what lineage needs in `x:text`, `x:header` and `x:position`,
and for a converted unit in `x:written` and `x:unit`.
"""

import re
from collections.abc import Callable
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import suggestion
from pipeline.files import dates, numbers, units, years
from pipeline.files.cells import Cells
from pipeline.files.grid import TYPED, Grid
from pipeline.files.headers import Column, letters
from pipeline.files.settings import FileSettings
from pipeline.files.spec import NUMERIC, Field, TableSpec
from pipeline.provenance.condition import snake
from pipeline.provenance.ids import FRACTION

_YES = "yes y true t 1 1.0 x ja j oui si sí sim wahr vrai verdadero vero waar ✓"
_NO = "no n false f 0 0.0 nein nee non não nao falsch faux falso onwaar"
FLAGS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|UNCALCULATED)")
_REPORTED_PER_COLUMN = 100


class Converter:
    def __init__(self, grid: Grid, columns: dict[str, Column], settings: FileSettings) -> None:
        self.grid, self.columns, self.settings = grid, columns, settings
        self.texts = {name: self._translated(name, column.position) for name, column in columns.items()}

    def frame(self, spec: TableSpec) -> pd.DataFrame:
        grid = self.grid
        data: dict[str, Any] = {"source_file": grid.file, "source_sheet": grid.sheet}
        data["source_line"] = pd.Series(grid.lines, dtype="int64")
        for name in self.settings.values:
            if snake(name) not in self.columns:
                cure = suggestion(name, self.columns) + "Use our name for the column."
                grid.problems.append(grid.problem("has values in study.toml, but is not there", cure, None, name))
        for name, column in self.columns.items():
            data |= self._typed(name, column)
            data |= {f"{name}:header": grid.header[column.position], f"{name}:position": column.position}
        if self.settings.id_from_line:
            data[spec.keys[0]] = f"{PurePosixPath(grid.file).stem}_" + data["source_line"].astype("str")
        if self.settings.source:
            own = data.get("source", pd.Series("", data["source_line"].index))
            data["source"] = own.where(own != "", self.settings.source)
        return pd.DataFrame(data)

    def _translated(self, name: str, position: int) -> pd.Series:
        """The column with the file's null words blanked, and its values in our words."""
        stated = {snake(ours): values for ours, values in self.settings.values.items()}.get(name, {})
        words = dict.fromkeys(self.settings.null, "") | stated
        texts = self.grid.columns[position]
        if not words:
            return texts
        words = {" ".join(theirs.casefold().split()): ours for theirs, ours in words.items()}
        codes, distinct = pd.factorize(texts)
        ours = [words.get(" ".join(text.lstrip(TYPED).casefold().split()), text) for text in distinct.tolist()]
        return pd.Series(pd.array(ours, "str").take(codes))

    def _typed(self, name: str, column: Column) -> dict[str, Any]:
        field, texts = column.field, self.texts[name]
        shown = texts.str.lstrip(TYPED) if self.grid.sheet else texts
        if field.kind == "text":
            return {name: shown}
        if field.kind == "id":
            return {name: self._each(column, shown, lambda text: text.replace("\u00a0", " "), "str")}
        if field.kind == "category":
            return {name: self._each(column, shown, lambda text: _category(text, field), "str")}
        data = {f"{name}:text": shown}
        if field.kind == "date":
            cells = Cells(self.grid, column.position, texts).without_no_value_words()
            return data | {name: dates.read_dates(cells, self.settings)}
        if field.kind == "flag":
            return data | {name: self._each(column, shown, _flag)}
        if field.kind == "year":
            return data | {name: self._years(column, texts)}
        if field.kind == "number_or_name":
            named = texts.str.match(r"[A-Za-z]")
            data[f"{name}_name"], texts = (texts.where(named, "").map(snake).astype("str"), texts.mask(named, ""))
        data[name] = self._each(column, texts, lambda text: self._number(text, field))
        if field.kind == "printed":
            data[f"{name}:step"] = pd.Series([self._last_digit(text) for text in texts], dtype=float)
        if column.unit or column.unit_position is not None:
            data |= self._in_our_unit(name, column, data[name])
        return data

    def _each(self, column: Column, texts: pd.Series, read: Callable[[str], Any], dtype: Any = float) -> pd.Series:
        codes, distinct = pd.factorize(texts)
        blank = np.nan if dtype is float else ""
        values, faults = [], {}
        for code, text in enumerate(distinct.tolist()):
            try:
                if text.startswith("#") and _SPREADSHEET_ERROR.fullmatch(text):
                    raise ValueError("is a spreadsheet error", "Mend the formula, recalculate and save.")
                values.append(read(text) if text else blank)
            except ValueError as error:
                values.append(blank)
                faults[code] = error.args
        for row in np.flatnonzero(np.isin(codes, list(faults)))[:_REPORTED_PER_COLUMN]:
            message, cure = faults[codes[row]]
            header = self.grid.header[column.position]
            self.grid.problems.append(self.grid.problem(message, cure, self.grid.lines[row], header, texts.iloc[row]))
        return pd.Series(values, dtype=dtype).take(codes).reset_index(drop=True)

    @cached_property
    def _mark(self) -> str:
        """The decimal mark: as stated, or as our numeric columns show it, or as the file's other ones do."""
        ours = [self.texts[name] for name, column in self.columns.items() if column.field.kind in NUMERIC]
        mark = self.settings.decimal or numbers.decimal_mark(text for texts in ours for text in _marked(texts))
        if mark:
            return mark
        others = [
            self.texts[name]
            for name, column in self.columns.items()
            if column.field.kind == "text" and column.field.name not in ("name", "description", "source", "reason")
        ]
        numeric = [texts for texts in map(_marked, others) if all(map(numbers.readings, texts))]
        return numbers.decimal_mark(text for texts in numeric for text in texts)

    def _number(self, text: str, field: Field) -> float:
        mark = self._mark if "." in text or "," in text else "."
        value = numbers.read_number(text, mark, self.grid.delimiter)
        if text.endswith("%") and field.unit not in ("", FRACTION):
            raise ValueError("is a percentage", f"Give it in {field.unit}.")
        if field.kind == "integer" and value != value.to_integral_value():
            raise ValueError("is not a whole number", "Give a count.")
        return float(value)

    def _last_digit(self, text: str) -> float:
        found = numbers.readings(text)
        value = found.get(self._mark or ".", next(iter(found.values()), None))
        return np.nan if value is None else float(f"1e{value.as_tuple().exponent}")

    def _years(self, column: Column, texts: pd.Series) -> pd.Series:
        order = self.settings.date_order or years.date_order(texts.unique().tolist())
        start = self.settings.two_digit_years_from or years.TWO_DIGIT_YEARS_FROM
        shortened = {}

        def read(text: str) -> int:
            year, short = years.read_year(text, order, start)
            if short:
                shortened[text] = year
            return year

        result = self._each(column, texts, read)
        if shortened and not self.settings.two_digit_years_from:
            text, year = next(iter(shortened.items()))
            message = f"was read as {year}: two-digit years are taken from {start} to {start + 99}"
            cure = "To confirm or change that, set two_digit_years_from (and date_order) in study.toml."
            line, header = self.grid.lines[int((texts == text).argmax())], self.grid.header[column.position]
            self.grid.warnings.append(self.grid.problem(message, cure, line, header, text))
        return result

    def _in_our_unit(self, name: str, column: Column, written: pd.Series) -> dict[str, Any]:
        ours = column.field.unit or units.suffix(name)[1]
        stated = pd.Series(column.unit, written.index, "str")
        if column.unit_position is not None:
            header = self.grid.header[column.unit_position]
            cells = self._translated(snake(header), column.unit_position)
            stated = cells.where(cells != "", column.unit)
        if units.is_percent(column.unit):  # 55% under a header of % is not a percentage twice over
            stated = stated.mask(self.texts[name].str.endswith("%"), ours)
        values, converted = written.copy(), pd.Series(False, written.index)
        for unit in stated[written.notna()].unique():
            rows = (stated == unit) & written.notna()
            if (change := units.conversion(unit, ours)) is None:
                line = self.grid.header_line if column.unit_position is None else self.grid.lines[rows.argmax()]
                message = f"has the unit {unit!r}, which cannot be converted to {ours or 'a plain number'}"
                cure = "Use a unit that docs/file-formats.md lists, or state the unit in study.toml."
                self.grid.problems.append(self.grid.problem(message, cure, line, self.grid.header[column.position]))
            elif change != (0, 1):
                values[rows], converted[rows] = (written[rows] - change[0]) * change[1], True
        return {name: values, f"{name}:written": written.where(converted), f"{name}:unit": stated.where(converted, "")}


def _marked(texts: pd.Series) -> list[str]:
    """The distinct texts that could show a decimal mark."""
    return list(texts[texts.str.contains(r"[.,]")].unique().tolist())


def _flag(text: str) -> float:
    if text.casefold() not in FLAGS:
        raise ValueError("is neither yes nor no", "Write yes or no, or list the word under null in study.toml.")
    return FLAGS[text.casefold()]


def _category(text: str, field: Field) -> str:
    choices = {letters(choice): choice for choice in field.choices}
    return choices.get(letters(text)) or snake(text) or text
