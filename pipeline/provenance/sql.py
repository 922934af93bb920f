"""Parsing of the scalar SQL in which both rules and formulas are written."""

import logging
import sys

import sqlglot
from sqlglot import exp
from sqlglot.errors import ParseError, SqlglotError
from sqlglot.tokens import TokenType

MAX_CHARACTERS = 20_000
MAX_NESTING = 50
MAX_DEPTH = 800

# The parser descends some 25 Python frames for each bracket.
sys.setrecursionlimit(max(sys.getrecursionlimit(), 10_000))
logging.getLogger("sqlglot").setLevel(logging.CRITICAL)

_STATEMENT_WORDS = {TokenType.SEMICOLON, TokenType.SELECT, TokenType.WITH, TokenType.L_BRACKET}


class ExpressionError(ValueError):
    """Text that is not an expression of the language. The message continues '<text> ...'."""


def parse_sql(text: str) -> exp.Expr:
    if len(text) > MAX_CHARACTERS:
        raise ExpressionError(f"is longer than the limit of {MAX_CHARACTERS:,} characters")
    try:
        _check_tokens(text)
        tree = sqlglot.parse_one(text, read="duckdb")
    except ExpressionError:
        raise
    except ParseError as error:
        near = error.errors[0].get("highlight") if error.errors else ""
        raise ExpressionError("is not valid SQL" + f" near {near!r}" * bool(near)) from error
    except RecursionError as error:
        raise ExpressionError(f"is nested past the limit of {MAX_NESTING} levels") from error
    except (SqlglotError, ValueError, TypeError, AttributeError, LookupError, AssertionError) as error:
        # sqlglot's function builders raise all of these on arguments that they do not expect.
        raise ExpressionError("is not valid SQL: check its quotes and brackets") from error
    if _depth(tree) > MAX_DEPTH:
        raise ExpressionError(f"chains more than the limit of {MAX_DEPTH} operators")
    return tree


def _check_tokens(text: str) -> None:
    nesting = 0
    for token in sqlglot.tokenize(text, read="duckdb"):
        if token.token_type in _STATEMENT_WORDS:
            raise ExpressionError(f"holds {token.text!r}, but must be one expression, not a query")
        nesting += token.token_type in (TokenType.L_PAREN, TokenType.CASE)
        nesting -= token.token_type in (TokenType.R_PAREN, TokenType.END)
        if nesting > MAX_NESTING:
            raise ExpressionError(f"is nested past the limit of {MAX_NESTING} levels")


def _depth(tree: exp.Expr) -> int:
    level, depth = [tree], 0
    while level:
        level, depth = [child for node in level for child in node.iter_expressions()], depth + 1
    return depth


def function_name(node: exp.Expr) -> str:
    if isinstance(node, exp.Anonymous):
        return node.name.upper()
    return node.sql_name() if isinstance(node, exp.Func) else node.key.upper()
