"""Quotes as word processors and spreadsheet users type them, turned into those of SQL."""

import re

from pipeline.provenance.sql import ExpressionError

_TOKEN = re.compile(
    r"""(?P<sql> --[^\n]* | /\*.*?\*/ | '(?:[^']|'')*' )
      | ["“”„«] (?P<double>[^"“”»]*) ["“”»]
      | ['‘’‚`´] (?P<single>.*?) ['‘’`´] (?!\w)
      | (?<![\w.]) (?P<date> \d{4}([-/])\d\d?\5\d\d? | \d\d?([-/])\d\d?\6\d{4} ) (?![\w.])""",
    re.VERBOSE | re.DOTALL,
)


def straighten(text: str, tables: tuple[str, ...]) -> str:
    """Quoted text gets single quotes, and a quoted name, which stands beside a dot, gets double ones."""

    def replace(token: re.Match[str]) -> str:
        if token["sql"]:
            return token[0]
        if token["date"]:
            raise ExpressionError(f"holds {token[0]}, which without quotes is a sum: put a date in single quotes")
        inner = token["single"] if token["double"] is None else token["double"]
        beside_dot = text[: token.start()].rstrip().endswith(".") or text[token.end() :].lstrip().startswith(".")
        if beside_dot:
            return f'"{inner}"'
        if inner.lower().startswith(tuple(f"{table}." for table in tables)):
            raise ExpressionError(f"holds {token[0]}, a column in quotes: write {inner} without them")
        return "'{}'".format(inner.replace("'", "''"))

    return _TOKEN.sub(replace, text)
