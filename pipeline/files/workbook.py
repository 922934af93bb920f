"""An .xlsx file, with the table on any of its sheets."""

import io
import re
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils import range_boundaries

from pipeline.errors import InputError, refusal, suggestion
from pipeline.files import limits
from pipeline.files.grid import TYPED, Grid, Row, Score, find_header
from pipeline.files.settings import FileSettings
from pipeline.provenance.condition import snake

_DAMAGE = (zipfile.BadZipFile, zlib.error, LookupError, SyntaxError, ValueError, TypeError, OSError, EOFError)
#: Stands for a formula that was saved without its result.
UNCALCULATED = "#UNCALCULATED"


def read_workbook(name: str, content: bytes, settings: FileSettings, score: Score, table: str) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_WORKBOOK_BYTES:
                message = f"unpacks past the limit of {limits.UNPACKED_WORKBOOK_BYTES:,} bytes"
                raise refusal(message, "Save the sheet as CSV.", name)
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            title, header_line = _choose(name, sheets, settings.sheet, score, table)
            xml = archive.read(sheets[title]._worksheet_path)
            return Grid(name, title).fill(_completed(_rows(sheets[title]), xml), header_line)
    except _DAMAGE as error:
        cure = "Open it in Excel and save it as .xlsx or CSV, without a password."
        raise refusal("is not a workbook that can be read", cure, name) from error


def _choose(name: str, sheets: dict[str, Any], stated: str, score: Score, table: str) -> tuple[str, int]:
    if stated and stated not in sheets:
        cure = suggestion(stated, sheets) + f"Its sheets are: {', '.join(sheets)}."
        raise refusal(f"has no sheet {stated!r}", cure, name)
    found = {title: find_header(_rows(sheets[title]), score) for title in ([stated] if stated else sheets)}
    best = max(points for points, _ in found.values())
    if best < 0:
        raise refusal("is empty", "Give it a header row.", name)
    likely = [title for title, (points, _) in found.items() if points > 0.6 * best or points == best]
    likely = [title for title in likely if snake(title) == table] or likely
    if len(likely) > 1:
        cure = f'Name one in study.toml: under [{table}], sheet = "{likely[0]}".'
        raise InputError(Grid(name).problem(f"has {table} on several sheets: {', '.join(likely)}", cure))
    return likely[0], found[likely[0]][1]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs save a wrong size, which would cut the table short
    for line, cells in enumerate(sheet.iter_rows(), 1):
        yield line, [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return f"{TYPED}{Decimal(repr(value)).scaleb(2):f}%"
    if re.fullmatch("0+", cell.number_format) and value == int(value):
        return TYPED + str(int(value)).zfill(len(cell.number_format))
    return TYPED + repr(value).removesuffix(".0")


def _completed(rows: Iterator[Row], xml: bytes) -> Iterator[Row]:
    """Fill the cells that only look blank: formulas without a result, and cells merged downwards."""
    uncalculated, merged = defaultdict(list), defaultdict(list)
    for attributes in re.findall(rb"<c ([^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>", xml):
        if b't="str"' not in attributes and (cell := re.search(rb'r="(\w+)"', attributes)):
            column, line, _, _ = range_boundaries(cell[1].decode())
            uncalculated[line].append(column - 1)
    for area in re.findall(rb'<(?:\w+:)?mergeCell ref="([\w:]+)"', xml):
        column, top, _, bottom = range_boundaries(area.decode())
        merged[top].append((column - 1, bottom))
    carried: dict[int, tuple[str, int]] = {}
    for line, read in rows:
        cells = dict(enumerate(read)) | dict.fromkeys(uncalculated.get(line, ()), UNCALCULATED)
        if any(cells.values()):
            cells |= {column: text for column, (text, bottom) in carried.items() if line <= bottom}
        carried |= {column: (cells.get(column, ""), bottom) for column, bottom in merged.get(line, ())}
        yield line, [cells.get(column, "") for column in range(max(cells, default=-1) + 1)]
