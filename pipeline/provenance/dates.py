"""Dates as they are written in a condition."""

import re
from contextlib import suppress
from datetime import date

from pipeline.provenance.sql import ExpressionError

# fmt: off
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september", "october",
           "november", "december")
# fmt: on
_TIME = r"(?:[t ](?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?)?"
_DATE = re.compile(r"(?P<parts>(?:\d{1,4}|[a-z]{3,9})(?:[-/., ]+(?:\d{1,4}|[a-z]{3,9})){1,2})" + _TIME)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[t ]\d")


def _parts(text: str) -> tuple[list[str], str]:
    """The two or three parts of something shaped like a date, and its time."""
    if not (found := _DATE.fullmatch(text.strip().lower())):
        return [], ""
    parts = re.findall(r"\w+", found["parts"])
    words = [part for part in parts if part.isalpha()]
    if len(words) > 1 or not all(map(_month, words)):
        return [], ""
    return parts, f" {found['hour']:0>2}:{found['minute']}:{found['second'] or '00'}" if found["hour"] else ""


def _month(word: str) -> int:
    return next((number for number, name in enumerate(_MONTHS, 1) if name.startswith(word)), 0)


def _readings(parts: list[str]) -> set[str]:
    """What the parts could mean: a year and month, or a day."""
    if not parts:
        return set()
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, orders = parts[0], [parts[1:]]
    else:
        year, orders = parts[-1], [parts[:-1], parts[-2::-1]]
    found = set()
    for month, *day in orders:
        with suppress(ValueError):
            whole = date(int(year), _month(month) or int(month), int(day[0]) if day else 1)
            if 1800 <= whole.year <= 2200:
                found.add(whole.isoformat()[: 10 if day else 7])
    return found


def is_date(text: str, ordered: bool) -> bool:
    """Whether quoted text is meant as a date. A code can look like one, but is seldom `ordered` with < or >."""
    parts, _ = _parts(text)
    if len(parts) == 3:
        return ordered or bool(_readings(parts))
    return bool(_ISO.match(text.strip().lower())) or (ordered and "." not in text and bool(_readings(parts)))


def iso(text: str) -> str:
    """YYYY-MM, YYYY-MM-DD or YYYY-MM-DD HH:MM:SS."""
    parts, time = _parts(text)
    found = sorted(_readings(parts))
    if len(found) > 1:
        raise ExpressionError(f"holds the date {text!r}, which is ambiguous: write '{found[0]}' or '{found[1]}'")
    if not found or (time and len(parts) < 3):
        raise ExpressionError(f"compares a date with {text!r}: write a date as '2010-01-31' or '2010-01-31 14:30'")
    return found[0] + time
