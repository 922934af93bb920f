"""A formula's expression: scalar SQL over named symbols, or one SUM or MIN of such an expression."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sqlglot import exp

from pipeline.provenance.operations import OPERATIONS
from pipeline.provenance.sql import ExpressionError, function_name, parse_sql

_OPERATORS: dict[type, str] = {
    exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/", exp.Mod: "MOD", exp.Neg: "NEG",
    exp.LT: "<", exp.LTE: "<=", exp.GT: ">", exp.GTE: ">=", exp.EQ: "=", exp.NEQ: "<>",
}  # fmt: skip


class Call(NamedTuple):
    operation: str
    arguments: tuple["Term", ...]


Term = Call | str | float


@dataclass(frozen=True)
class Expression:
    body: Term
    aggregate: str
    symbols: tuple[str, ...]
    #: The symbols to which the body is directly proportional.
    factors: frozenset[str]

    @property
    def conditions(self) -> set[str]:
        """The symbols that only choose between the branches of a CASE."""
        return set(self.symbols) - set(_symbols(self.body, in_conditions=False))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """The body's value, element by element. The caller applies the aggregate."""
        with np.errstate(all="ignore"):
            return _evaluate(self.body, values)

    def slope(self, symbol: str, values: Mapping[str, Any]) -> Any:
        """The body's derivative by one symbol; at a corner, the one towards larger values."""
        if symbol in self.factors:
            return self({**values, symbol: 1.0})
        step = 1e-20 * np.maximum(np.abs(values[symbol]), 1e-30)
        return np.imag(self({**values, symbol: values[symbol] + 1j * step})) / step


@cache
def parse(text: str) -> Expression:
    tree = parse_sql(text)
    aggregate = function_name(tree) if isinstance(tree, exp.Sum | exp.Min) else ""
    body = _term(tree.this if aggregate else tree)
    used = list(_symbols(body))
    factors = frozenset(symbol for symbol in _factors(body) if used.count(symbol) == 1)
    expression = Expression(body, aggregate, tuple(dict.fromkeys(used)), factors)
    try:
        expression({symbol: np.ones(1) for symbol in used})
    except (TypeError, ValueError) as error:
        raise ExpressionError("gives a function the wrong number of arguments") from error
    return expression


def _term(node: exp.Expr) -> Term:
    if isinstance(node, exp.Paren):
        return _term(node.this)
    if isinstance(node, exp.Literal) and node.is_number:
        return float(node.name)
    if isinstance(node, exp.Column) and not node.table:
        return node.name
    if isinstance(node, exp.Case) and node.args.get("default") and not node.this:
        result = _term(node.args["default"])
        for branch in reversed(node.args["ifs"]):
            result = Call("IF", (_term(branch.this), _term(branch.args["true"]), result))
        return result
    operation = _OPERATORS.get(type(node)) or function_name(node)
    if operation not in OPERATIONS:
        raise ExpressionError(f"uses {operation}, which formulas do not have")
    return Call(operation, tuple(map(_term, node.iter_expressions())))


def _evaluate(term: Term, values: Mapping[str, Any]) -> Any:
    if isinstance(term, Call):
        return OPERATIONS[term.operation](*(_evaluate(argument, values) for argument in term.arguments))
    return values[term] if isinstance(term, str) else term


def _symbols(term: Term, in_conditions: bool = True) -> Iterator[str]:
    if isinstance(term, str):
        yield term
    elif isinstance(term, Call):
        for argument in term.arguments[term.operation == "IF" and not in_conditions :]:
            yield from _symbols(argument, in_conditions)


def _factors(term: Term) -> Iterator[str]:
    if isinstance(term, str):
        yield term
    elif isinstance(term, Call) and term.operation in ("*", "/"):
        for argument in term.arguments[: 2 if term.operation == "*" else 1]:
            yield from _factors(argument)
    elif isinstance(term, Call) and term.operation == "IF" and term.arguments[2] == 0:
        yield from _factors(term.arguments[1])
