"""A workbook in any format, with the table on any of its sheets."""

import io
import struct
import warnings
import zipfile
import zlib

from pipeline.errors import InputError, refusal, suggestion
from pipeline.files import limits
from pipeline.files.grid import Grid, Score, find_header
from pipeline.files.ods import Ods
from pipeline.files.settings import FileSettings
from pipeline.files.sheets import Book
from pipeline.files.xls import DAMAGE, Xls
from pipeline.files.xlsx import Xlsx
from pipeline.provenance.condition import snake

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, LookupError, SyntaxError, ValueError, TypeError, OSError, EOFError),
    *(ArithmeticError, *DAMAGE),
)


def read_workbook(name: str, content: bytes, settings: FileSettings, score: Score, table: str) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):
            book = _open(name, content)
            title, header_line = _choose(name, book, settings.sheet, score, table)
            grid = Grid(name, title, day_zero=book.day_zero)
            return grid.fill(book.rows(title, grid), header_line)
    except _DAMAGE as error:
        cure = "Open it in Excel and save it as .xlsx or CSV, without a password."
        raise refusal("is not a workbook that can be read", cure, name) from error


def _open(name: str, content: bytes) -> Book:
    """The content tells the format, as a renamed file is common."""
    if not content.startswith(b"PK"):
        return Xls(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_WORKBOOK_BYTES:
        message = f"unpacks past the limit of {limits.UNPACKED_WORKBOOK_BYTES:,} bytes"
        raise refusal(message, "Save the sheet as CSV.", name)
    return Ods(archive) if "content.xml" in archive.namelist() else Xlsx(content, archive)


def _choose(name: str, book: Book, stated: str, score: Score, table: str) -> tuple[str, int]:
    if stated and stated not in book.titles:
        cure = suggestion(stated, book.titles) + f"Its sheets are: {', '.join(book.titles)}."
        raise refusal(f"has no sheet {stated!r}", cure, name)
    found = {title: find_header(book.glance(title), score) for title in ([stated] if stated else book.titles)}
    best = max(points for points, _ in found.values())
    if best < 0:
        raise refusal("is empty", "Give it a header row.", name)
    likely = [title for title, (points, _) in found.items() if points > 0.6 * best or points == best]
    likely = [title for title in likely if snake(title) == table] or likely
    if len(likely) > 1:
        cure = f'Name one in study.toml: under [{table}], sheet = "{likely[0]}".'
        raise InputError(Grid(name).problem(f"has {table} on several sheets: {', '.join(likely)}", cure))
    return likely[0], found[likely[0]][1]
