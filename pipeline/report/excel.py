"""A formula's expression as a spreadsheet formula."""

from collections.abc import Mapping
from itertools import groupby
from typing import NamedTuple

from xlsxwriter.utility import quote_sheetname, xl_range, xl_rowcol_to_cell

from pipeline.provenance.expression import Call, Expression, Term

MOST_CHARACTERS = 8_192
_FUNCTIONS = {"LEAST": "MIN", "GREATEST": "MAX"} | {
    name: name for name in ("IF", "AND", "OR", "ABS", "MOD", "LN", "EXP", "SQRT", "POWER", "PI")
}
_PRECEDENCE = {"*": 3, "/": 3, "+": 2, "-": 2} | dict.fromkeys(("<", "<=", ">", ">=", "=", "<>"), 1)


class Address(NamedTuple):
    sheet: str
    row: int
    column: int


class NoEquivalent(Exception):
    """A spreadsheet cannot compute this."""


def formula(expression: Expression, inputs: Mapping[str, list[Address]], sheet: str) -> str:
    """`inputs` has one cell for each symbol, or for a SUM or MIN one for each term."""

    def reference(cell: Address, rows: int = 1) -> str:
        cells = (
            xl_range(cell.row, cell.column, cell.row + rows - 1, cell.column)
            if rows > 1
            else xl_rowcol_to_cell(*cell[1:])
        )
        return cells if cell.sheet == sheet else f"{quote_sheetname(cell.sheet)}!{cells}"

    def term(cells: tuple[Address, ...]) -> str:
        return _text(expression.body, dict(zip(inputs, map(reference, cells), strict=True)))

    terms = list(zip(*inputs.values(), strict=True))
    if not expression.aggregate:
        text = term(terms[0] if terms else ())
    elif expression.aggregate == "MIN":
        text = f"MIN({','.join(map(term, terms))})"
    elif _is_product(expression.body):
        # Terms whose cells all run down their columns together become one range each.
        runs = [
            list(run) for _, run in groupby(enumerate(terms), lambda x: [c._replace(row=c.row - x[0]) for c in x[1]])
        ]
        name = "SUM" if len(inputs) == 1 else "SUMPRODUCT"
        text = "+".join(
            f"{name}({','.join(reference(cell, len(run)) for cell in run[0][1])})" if run[1:] else term(run[0][1])
            for run in runs
        )
    else:
        text = "+".join(map(term, terms))
    if len(text) >= MOST_CHARACTERS:
        raise NoEquivalent
    return f"={text or 0}"


def _is_product(term: Term) -> bool:
    if isinstance(term, Call):
        return term.operation == "*" and all(map(_is_product, term.arguments))
    return isinstance(term, str)


def _text(term: Term, cells: Mapping[str, str], outer: int = 0) -> str:
    if not isinstance(term, Call):
        return cells[term] if isinstance(term, str) else repr(term).removesuffix(".0").upper()
    operation, arguments = term
    if operation in _PRECEDENCE:
        own = _PRECEDENCE[operation]
        text = _text(arguments[0], cells, own) + operation + _text(arguments[1], cells, own + 1)
        return f"({text})" if own < outer else text
    if operation == "NEG":
        return f"-{_text(arguments[0], cells, 4)}"
    listed = ",".join(_text(argument, cells) for argument in arguments)
    if operation == "GAMMA_QUANTILE":
        return f"GAMMAINV({listed},1)"
    if operation not in _FUNCTIONS:
        raise NoEquivalent
    return f"{_FUNCTIONS[operation]}({listed})"
