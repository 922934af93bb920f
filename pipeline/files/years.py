"""The year in a year or a date. Day and month need not be told apart for that."""

import re
from collections.abc import Iterable

import pandas as pd

from pipeline.files import dates, words
from pipeline.files.cells import Cells
from pipeline.files.dates import EARLIEST, LATEST
from pipeline.files.grid import TYPED
from pipeline.files.settings import FileSettings

_LOOSE = (
    rf"[(\[]?(?:{words.ABOUT}|early|mid|late|spring|summer|autumn|fall)?[ -]*(?P<year>\d{{4}})"
    rf" ?(?:\?+|\*|\((?:\?|{words.ABOUT})\)|{words.ABOUT})?[)\]]?"
)
_TIME = re.compile(r"[T ,]*\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(Z|UTC|GMT|[+-]\d\d:?\d\d)?", re.I)
_MONTH = re.compile(
    r"\b(jan|ene|gen|f[eé][bv]|m[aä]r|mrz|a[pvb]r|ma[iyg]|mei|ju[ni]|jul|giu|lug|aug|ao[uû]|ago"
    r"|se[pt]|o[ck]t|o[tu]t|nov|d[eéi][cz])[^\W\d]*",
    re.I,
)
_CURE = "Write the year with four digits, or a date such as 1988-01-02."


def read_years(cells: Cells, settings: FileSettings) -> pd.Series:
    loose = words.matching(cells.texts, _LOOSE) & ~words.matching(cells.texts, r"-?\d+")
    if loose.any():
        texts = cells.texts.copy()
        texts[loose] = words.parts(texts[loose], _LOOSE)["year"]
        cells.note(loose, f"was taken as {texts[loose].iloc[0]}")
        cells = cells.having(texts)
    cells = dates.without_day_numbers(cells)
    order = settings.date_order or _date_order(cells.texts.unique().tolist())
    shortened = []

    def read(text: str) -> int:
        year, short = _read_year(text, order, settings.two_digit_years_from or dates.TWO_DIGIT_YEARS_FROM)
        if short:
            shortened.append(text)
        return year

    years = cells.read(read)
    dates.warn_of_two_digit_years(cells, cells.texts.isin(shortened), years, settings)
    if cells.grid.sheet:  # days 1,900 to 2,100
        typed = words.matching(cells.texts, r"1905-0[3-9]-\d\d")
        cure = "If so, give the cells the format General."
        cells.warn(typed, "was read as 1905, but is also what Excel shows for a year in a date's format", cure)
    return years


def _numbers(text: str) -> tuple[list[str], bool]:
    """The numbers in a date, and whether its month is a word."""
    date = _TIME.sub(" ", text.removeprefix(TYPED)[:100])
    if whole := re.fullmatch(r"(\d{4})[.,]0+|(\d{4})(0\d|1[0-2])[0-3]\d", date):
        return [whole[1] or whole[2]], False
    if grouped := re.fullmatch(r"([12])[,. \u00a0](\d{3})", date):
        return [grouped[1] + grouped[2]], False
    spaced = re.sub(r"(\d)(st|nd|rd|th|er)?(?=[^\W\d]|\b)", r"\1 ", date)
    named = bool(_MONTH.search(spaced))
    if not named and re.search(r"[^\d\s./\-'’年月日]", date):
        return [], False
    return re.findall(r"[0-9]+", spaced), named


def _date_order(texts: Iterable[str]) -> str:
    """Where a column's two-digit years stand, if a number too large for a day or month shows it."""
    dates = [numbers for numbers, _ in map(_numbers, texts) if len(numbers) == 3]
    first, last = (any(not 1 <= int(date[i]) <= 31 for date in dates) for i in (0, -1))
    if first == last:
        return ""
    return "year_first" if first else "year_last"


def _read_year(text: str, order: str, century_from: int) -> tuple[int, bool]:
    """The year, and whether it had two digits. Raises ValueError with a message and a cure."""
    numbers, named = _numbers(text)
    short = [number for number in numbers if len(number) <= 2]
    long = [number for number in numbers if len(number) > 2]
    if not numbers or len(numbers) + named > 3 or len(long) > 1:
        raise ValueError("is not a year or a date", _CURE)
    if long:
        year = long[0]
    elif len(short) + named == 2 and int(short[-1]) <= 31:
        raise ValueError("may be a day and a month, with no year", _CURE)
    elif len(short) == 3 and not order and "-" in text:
        cure = 'In study.toml, set date_order = "year_first" or "year_last".'
        raise ValueError("is ambiguous: its year may be first or last", cure)
    else:
        year = short[0 if order == "year_first" else -1]
    rest = sorted(int(number) for number in short)
    if not long:
        rest.remove(int(year))
    if rest and (rest[-1] > 31 or rest[0] < 1 or (not named and rest[0] > 12)):
        raise ValueError("is not a date", _CURE)
    if len(year) == 2:
        return dates.full_year(int(year), century_from), True
    if not EARLIEST <= int(year) <= LATEST:
        raise ValueError(f"is not a year from {EARLIEST} to {LATEST}", _CURE)
    return int(year), False
