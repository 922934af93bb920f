"""Numbers as they are written around the world, and the evidence for a file's decimal mark."""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

from pipeline.files.grid import TYPED

_SIGNS = str.maketrans("−–‑\u00a0\u202f\u2009’", "---   '") | {
    0xFF00 + n: 0x20 + n for n in range(1, 0x5F)
}  # full width
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_NUMBER = re.compile(
    r"""(?P<sign>[+-]?) (?P<digits>[0-9.,][0-9.,'\ ]*?)?
    (?: [eE](?P<e>[+-]?[0-9]{1,3})
      | (?(digits)\ ?[×xX*·]\ ?) 10 \ ? (?:\^|\*\*|(?(digits)(?=-)|\^)) [{(]? (?P<power>[+-]?[0-9]{1,3}) [})]? )?
    \ ?(?P<percent>%)?""",
    re.VERBOSE,
)
MARKS = ".,"
#: What a text is worth under each decimal mark with which it makes sense.
Readings = dict[str, Decimal]


@lru_cache(maxsize=1 << 16)
def readings(text: str) -> Readings:
    if text.startswith(TYPED):
        typed = readings(text[1:])
        return dict.fromkeys(MARKS, typed["."]) if "." in typed else {}
    if len(text) > 100:
        return {}
    raised = re.sub(r"[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda run: "^" + run[0].translate(_RAISED), text)
    number = _NUMBER.fullmatch(raised.translate(_SIGNS))
    if not number or not (number["digits"] or number["power"]):
        return {}
    exponent = number["e"] or number["power"]
    shift = int(exponent or 0) - 2 * bool(number["percent"])
    result = {}
    for mark in MARKS:
        if digits := _digits(number["digits"] or "1", mark, grouped=not exponent):
            result[mark] = Decimal(f"{number['sign']}{digits}e{shift}")
    return result


def _digits(text: str, mark: str, grouped: bool) -> str:
    whole, _, decimals = text.partition(mark)
    in_threes = r"[1-9][0-9]{0,2}(\D)[0-9]{3}(\1[0-9]{3})*|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"
    if grouped and re.fullmatch(in_threes, whole):
        whole = re.sub(r"\D", "", whole)
    return f"{whole}.{decimals}" if (whole + decimals).isdigit() else ""


def decimal_mark(texts: Iterable[str]) -> str:
    """The mark that most of the texts that can tell have, or '' if none can."""
    votes = [next(iter(found)) for found in map(readings, texts) if len(found) == 1]
    return max(MARKS, key=votes.count) if votes else ""


def read_number(text: str, mark: str, delimiter: str) -> Decimal:
    """Raises ValueError with a message and a cure."""
    found = readings(text)
    if not found:
        raise ValueError(
            "is not a number", "Write one number, with any unit that docs/file-formats.md lists, or leave it blank."
        )
    # Where commas separate cells, the point is the decimal mark unless the file shows otherwise.
    mark = mark or ("." if delimiter == "," and "," not in text else "")
    if mark and mark not in found:
        cure = f"Write it with {mark!r}, or set decimal in study.toml."
        raise ValueError(f"does not have the file's decimal mark {mark!r}", cure)
    if not mark and len(set(found.values())) > 1:
        options = " or ".join(f"{value.normalize():f}" for value in found.values())
        cure = 'In study.toml, under this table\'s name, set decimal = "." or decimal = ",".'
        raise ValueError(f"is ambiguous: it is {options}, and nothing else in the file tells which", cure)
    value = found[mark] if mark else next(iter(found.values()))
    if value and not 1e-300 < abs(value) < 1e300:
        raise ValueError("is too large or too small to compute with", "Check its exponent.")
    return value
