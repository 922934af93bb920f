"""An .xlsx file. openpyxl gives the cells; the XML tells which formulas have no real result."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import iterparse
from zipfile import ZipFile

from openpyxl import load_workbook
from openpyxl.utils import coordinate_to_tuple, range_boundaries

from pipeline.files.grid import Grid, Row
from pipeline.files.sheets import Merged, cell_text, replaced, with_merged
from pipeline.files.words import UNCALCULATED

_FORMULA_END = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f(?: [^>]*)?/>)"
_NO_RESULT = rb"\s*+(?!<(?:\w+:)?v(?: [^>/]*)?>[^<])"
_RECALCULATE = rb"""<(?:\w+:)?calcPr [^>]*fullCalcOnLoad=["'](?:1|true)"""
#: What programs that cannot calculate save as a formula's result.
_PLACEHOLDERS = ("", "0", "0.0")


class Xlsx:
    def __init__(self, content: bytes, archive: ZipFile) -> None:
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        self._archive, self._sheets = archive, {sheet.title: sheet for sheet in book.worksheets}
        self.titles, self.day_zero = list(self._sheets), book.epoch
        parts = [name for name in archive.namelist() if re.fullmatch(r"(?i)(\w+/)?workbook\w*\.xml", name)]
        self._to_recalculate = any(re.search(_RECALCULATE, archive.read(name)) for name in parts)

    def glance(self, title: str) -> Iterator[Row]:
        sheet = self._sheets[title]
        sheet.reset_dimensions()  # some programs save a wrong size, which would cut the table short
        for line, cells in enumerate(sheet.iter_rows(), 1):
            yield (
                line,
                [
                    cell_text(value, cell.number_format if isinstance(value, int | float) else "")
                    for cell in cells
                    for value in (cell.value,)
                ],
            )

    def rows(self, title: str, grid: Grid) -> Iterator[Row]:
        xml = self._archive.read(self._sheets[title]._worksheet_path)
        merged: Merged = defaultdict(list)
        if b"mergeCell" in xml:
            for area in re.findall(rb'<(?:\w+:)?mergeCell ref="([\w:]+)"', xml):
                column, top, _, bottom = range_boundaries(area.decode())
                merged[top].append((column - 1, bottom))
        rows = self.glance(title)
        if re.search(_FORMULA_END + (b"" if self._to_recalculate else _NO_RESULT), xml):
            rows = self._without_placeholders(rows, xml, grid)
        return with_merged(rows, merged)

    def _without_placeholders(self, rows: Iterator[Row], xml: bytes, grid: Grid) -> Iterator[Row]:
        pending: dict[int, dict[int, str]] = defaultdict(dict)
        saved = []
        for line, column, kind, result in _formulas(xml):
            if self._to_recalculate and result not in _PLACEHOLDERS:
                saved.append(line)
            elif self._to_recalculate or (not result and kind not in ("str", "inlineStr")):
                pending[line][column - 1] = UNCALCULATED
        if saved:
            message = "has formulas whose saved results may be stale, as the workbook is marked for recalculation"
            grid.warnings.append(grid.problem(message, "Open it in Excel and save it.", saved[0]))
        for line, cells in rows:
            yield line, replaced(cells, pending[line]) if line in pending else cells


def _formulas(xml: bytes) -> Iterator[tuple[int, int, str, str]]:
    """The line, column, type and saved result of each cell that a formula fills."""
    line = 0
    arrays: list[tuple[int, int, int]] = []
    for _, row in iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        space, line, column = row.tag.removesuffix("row"), int(row.get("r", line + 1)), 0
        arrays = [area for area in arrays if line <= area[2]]
        for cell in row:
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            formula = cell.find(space + "f")
            if formula is not None and formula.get("t") == "array" and ":" in formula.get("ref", ""):
                left, _, right, bottom = range_boundaries(formula.attrib["ref"])
                arrays.append((left, right, bottom))
            if formula is not None or any(left <= column <= right for left, right, _ in arrays):
                result = cell.findtext(space + "v") or cell.findtext(f"{space}is/{space}t") or ""
                yield line, column, cell.get("t", ""), result
        row.clear()
