"""Printing for people and for programs."""

import io
import json
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pipeline.provenance import ids


def prepare_streams() -> None:
    """Windows gives a redirected stream a code page that lacks θ and the tree's lines."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")


def plain(text: str) -> str:
    """A study's text on one line, with nothing in it that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def say(*lines: str) -> None:
    print("\n".join(map(plain, lines)))


def print_json(value: Any) -> None:
    print(json.dumps(_finite(value), indent=1, default=str))


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(rows: Sequence[Mapping[str, Any]], digits: int = 6, blank: str = "", indent: str = "") -> list[str]:
    header = list(rows[0]) if rows else []
    return grid(header, [list(row.values()) for row in rows], digits, blank, indent) if rows else []


def grid(
    header: list[str], rows: Iterable[Sequence[Any]], digits: int = 6, blank: str = "", indent: str = ""
) -> list[str]:
    def shown(cell: Any) -> str:
        return blank if cell is None else ids.show(cell, digits) if isinstance(cell, float) else plain(str(cell))

    texts = [header, *([shown(cell) for cell in row] for row in rows)]
    widths = [max(len(row[i]) for row in texts) for i in range(len(header))]
    texts.insert(1, ["-" * min(width, 60) for width in widths])
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in texts]


def shortened(lines: list[str], most: int | None, more: str = "--all shows them") -> list[str]:
    if most is None or len(lines) <= most:
        return lines
    return [*lines[:most], f"  and {len(lines) - most:,} more ({more})"]


def argument(text: object) -> str:
    """Text as it can be typed in a command, on Windows too."""
    return str(text) if re.fullmatch(r"[\w./\\:-]+", str(text)) else f'"{text}"'
