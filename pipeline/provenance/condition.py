"""A rule's condition: scalar SQL over the columns of two tables, decided for every pair of rows.

Only the listed operators are accepted, and DuckDB evaluates SQL that we regenerate from the checked
tree, with file access switched off. Text is compared after `fold`.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from unicodedata import normalize

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from sqlglot import exp

from pipeline.provenance.arrays import Keys, Mask
from pipeline.provenance.sql import ExpressionError, function_name, parse_sql

NO, YES, UNDECIDED = 0, 1, 2
MAX_WILDCARDS = 6

_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Mod, exp.Neg, exp.Abs, exp.Round, exp.Ln, exp.Exp,
               exp.Sqrt, exp.Pow, exp.Floor, exp.Ceil)  # fmt: skip
_TEXTUAL = (exp.Like, exp.ILike, exp.Lower, exp.Upper, exp.Trim, exp.Length, exp.Contains, exp.StartsWith,
            exp.EndsWith)  # fmt: skip
_LOGICAL = (exp.And, exp.Or, exp.Not)
_ORDERING = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)
_COMPARING = (*_ORDERING, exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.In, exp.Is)
_PASSING = (exp.Paren, exp.Coalesce, exp.Nullif, exp.Least, exp.Greatest)
_ALLOWED = {*_ARITHMETIC, *_TEXTUAL, *_LOGICAL, *_COMPARING, *_PASSING, exp.Case, exp.If,
            exp.Column, exp.Identifier, exp.Literal, exp.Boolean, exp.Null}  # fmt: skip

ColumnName = tuple[str, str]


def snake(text: str) -> str:
    """A header or category in any case or spacing, as we spell it."""
    return re.sub(r"[\W_]+", "_", normalize("NFKC", text).casefold()).strip("_")


def fold(text: str) -> str:
    """Text as rules compare it: in lower case, with one underscore between words."""
    return re.sub(r"(?<=\w)\s*-\s*(?=\w)|\s+", "_", normalize("NFKC", text).strip().casefold())


@dataclass(frozen=True)
class Condition:
    tree: exp.Expr

    @classmethod
    def parse(cls, text: str, sides: tuple[str, str]) -> "Condition":
        tree = parse_sql(text)
        for node in list(tree.walk()):
            node.comments = None
            if type(node) not in _ALLOWED or (isinstance(node, exp.In) and not node.expressions):
                raise ExpressionError(f"uses {function_name(node)}, which a rule may not")
            if isinstance(node, exp.Column):
                if node.db or node.table.lower() not in sides or not snake(node.name):
                    options = " or ".join(f"{side}.{snake(node.name)}" for side in sides)
                    raise ExpressionError(f"names {node.sql()}: write {options}, or put text in single quotes")
                node.set("table", exp.to_identifier(node.table.lower(), quoted=True))
                node.set("this", exp.to_identifier(snake(node.name), quoted=True))
            elif isinstance(node, exp.Literal) and node.is_string:
                node.set("this", fold(node.name))
            elif isinstance(node, exp.Like | exp.ILike) and not (
                node.expression.is_string and node.expression.name.count("%") <= MAX_WILDCARDS
            ):
                raise ExpressionError(f"needs a quoted pattern with at most {MAX_WILDCARDS} % after LIKE")
            elif isinstance(node, exp.EQ | exp.NEQ) and node.find(exp.Null) in (node.this, node.expression):
                raise ExpressionError("compares with NULL, which is never true: write IS NULL")
        # Case never matters, so UPPER(x) = 'TANK' has to mean what LOWER(x) = 'tank' does.
        root = exp.Paren(this=tree)
        for upper in list(root.find_all(exp.Upper))[::-1]:
            upper.replace(exp.Lower(this=upper.this))
        return cls(root)

    @property
    def columns(self) -> list[ColumnName]:
        return sorted({(column.table, column.name) for column in self.tree.find_all(exp.Column)})

    def kinds(self, known: Mapping[ColumnName, str]) -> Iterator[tuple[ColumnName, str]]:
        """How the condition uses each column: as a number, a flag or text, or '' if it does not show."""
        for column in self.tree.find_all(exp.Column):
            yield (column.table, column.name), _expected_kind(column, known)

    def texts(self) -> Iterator[tuple[ColumnName, str]]:
        """Each quoted text that a column is tested to equal."""
        for test in self.tree.find_all(exp.EQ, exp.NEQ, exp.In):
            if isinstance(test.this, exp.Column):
                for literal in test.iter_expressions():
                    if literal.is_string:
                        yield (test.this.table, test.this.name), literal.name

    def parts(self, side: str) -> list[exp.Expr]:
        """The largest pieces that read one side alone. Rows that agree on them get the same verdicts."""
        return [node for node in self.tree.dfs(prune=lambda n: _sides(n) == {side} and _whole(n))
                if _sides(node) == {side} and _whole(node)]  # fmt: skip


class Decider:
    """Decides conditions over two frames."""

    def __init__(self, frames: Mapping[str, pd.DataFrame]) -> None:
        self._db = duckdb.connect(config={"enable_external_access": False, "autoload_known_extensions": False})
        self._tables = {side: _folded(frame) for side, frame in frames.items()}

    def parts(self, condition: Condition, side: str) -> list[pd.Series]:
        """The value of each of the condition's parts, for each row of one side."""
        return [self._select(_sql(part), {side: self._tables[side]}) for part in condition.parts(side)]

    def possible(self, condition: Condition, side: str, rows: Keys) -> Mask:
        """False for the rows of one side that fail the condition whatever the other side holds."""
        tree = condition.tree.unnest()
        own = [_sql(term) for term in (tree.flatten() if isinstance(tree, exp.And) else [tree])
               if _sides(term) == {side}]  # fmt: skip
        test = f"({' AND '.join([*own, 'TRUE'])}) IS NOT FALSE"
        return self._select(test, {side: self._tables[side].take(rows)}).to_numpy(bool)

    def decide(self, condition: Condition, rows: Mapping[str, Keys]) -> NDArray[np.int8]:
        """YES, NO or UNDECIDED for every pair, with a row for each of the first side's `rows`."""
        tables = {side: self._tables[side].take(chosen) for side, chosen in rows.items()}
        verdicts = self._select(_sql(condition.tree), tables)
        if verdicts.dtype != pd.ArrowDtype(pa.bool_()):
            raise ExpressionError("does not give true or false")
        codes = np.where(verdicts.isna(), UNDECIDED, verdicts.fillna(False).to_numpy(bool))
        return codes.astype(np.int8).reshape([len(chosen) for chosen in rows.values()])

    def _select(self, sql: str, tables: Mapping[str, pa.Table]) -> pd.Series:
        for side, table in tables.items():
            self._db.register(side, table.append_column("#", pa.array(np.arange(len(table)))))
        order = ", ".join(f'{side}."#"' for side in tables)
        try:
            result = self._db.sql(f"SELECT {sql} FROM {', '.join(tables)} ORDER BY {order}")
            return result.to_arrow_table().column(0).to_pandas(types_mapper=pd.ArrowDtype)
        except duckdb.Error as error:
            raise ExpressionError(f"cannot be evaluated ({str(error).splitlines()[0]})") from error


def _sql(node: exp.Expr) -> str:
    return f"({node.sql('duckdb')})"


def _sides(node: exp.Expr) -> set[str]:
    return {column.table for column in node.find_all(exp.Column)}


def _whole(node: exp.Expr) -> bool:
    """Whether the node is an expression by itself, as a CASE's WHEN is not."""
    return not (isinstance(node, exp.If) and isinstance(node.parent, exp.Case))


def _folded(frame: pd.DataFrame) -> pa.Table:
    columns = {"#row": pa.array(np.arange(len(frame)))}
    for name, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            columns[name] = pa.array(column, from_pandas=True)
        else:
            codes, distinct = pd.factorize(column)
            texts = pa.array([fold(text) for text in distinct], pa.string())
            columns[name] = texts.take(pa.array(codes, mask=codes < 0))
    return pa.table(columns)


def _expected_kind(node: exp.Expr, known: Mapping[ColumnName, str]) -> str:
    parent = node.parent
    if parent is None or isinstance(parent, _LOGICAL) or (isinstance(parent, exp.If) and node is parent.this):
        return "flag"
    if isinstance(parent, _ARITHMETIC):
        return "number"
    if isinstance(parent, _TEXTUAL):
        return "text"
    for other in parent.iter_expressions():
        if other is not node and (kind := _own_kind(other.unnest(), known)):
            return kind
    if isinstance(parent, _ORDERING):
        return "number"
    return _expected_kind(parent, known) if isinstance(parent, _PASSING) else ""


def _own_kind(node: exp.Expr, known: Mapping[ColumnName, str]) -> str:
    if isinstance(node, exp.Column):
        return known.get((node.table, node.name), "")
    if node.is_number or isinstance(node, _ARITHMETIC):
        return "number"
    return "text" if node.is_string else "flag" if isinstance(node, exp.Boolean) else ""
