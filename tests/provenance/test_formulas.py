"""The formula language: values, slopes and refusals."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from pipeline.provenance.expression import parse
from pipeline.provenance.graph import Formula, Graph, Links
from pipeline.provenance.sql import ExpressionError
from support import close

X, Y = 0.3, -1.7
#: Each formula, and the same in Python's standard library.
FORMULAS = {
    "SIN(x) + 2 * cos(y) + 3 * Tan (x)": lambda x, y: math.sin(x) + 2 * math.cos(y) + 3 * math.tan(x),
    "ASIN(x) + 2 * ACOS(x) + 3 * ATAN(y)": lambda x, y: math.asin(x) + 2 * math.acos(x) + 3 * math.atan(y),
    "ATAN2(y, x)": lambda x, y: math.atan2(y, x),
    "ATAN2(x, -2)": lambda x, y: math.atan2(x, -2),
    "RADIANS(x) * 1000 + DEGREES(y)": lambda x, y: math.radians(x) * 1000 + math.degrees(y),
    "LOG10(x)": lambda x, y: math.log10(x),
    "NORMAL_CDF(y)": lambda x, y: NormalDist().cdf(y),
    "NORMAL_CDF(5 * y)": lambda x, y: math.erfc(-5 * y / math.sqrt(2)) / 2,
    "NORMAL_QUANTILE(x)": lambda x, y: NormalDist().inv_cdf(x),
    "x * FLOOR(y) + 10 * CEIL(y) + 100 * CEILING(x)": lambda x, y: x * -2 - 10 + 100,
    "CASE WHEN NOT (x > y)\n THEN x ELSE y END": lambda x, y: y,
    "y * (x BETWEEN 0 AND 1) + x * (y NOT BETWEEN -1 AND 1) + (y BETWEEN 0 AND 1)": lambda x, y: y + x,
    "EXP(-(y^2)) + 2 * x^3 / 4 + POW(-x, 2)": lambda x, y: math.exp(-(y**2)) + x**3 / 2 + x**2,
}


@pytest.mark.parametrize("text", FORMULAS)
def test_values_and_slopes(text):
    expression, known, h = parse(text), FORMULAS[text], 1e-6
    values = {"x": np.array([X]), "y": np.array([Y])}
    differences = {"x": known(X + h, Y) - known(X - h, Y), "y": known(X, Y + h) - known(X, Y - h)}
    assert expression(values).item() == close(known(X, Y))
    for symbol in expression.symbols:
        assert np.ravel(expression.slope(symbol, values)).item() == close(differences[symbol] / (2 * h), 1e-6)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("CEIL(2.1 / 0.3)", 7),
        ("FLOOR(0.3 / 0.1)", 3),
        ("CEIL(1e-20)", 1),
        ("ATAN2(-0, -1)", math.pi),
        ("(1 BETWEEN 1 AND 2) + (2 BETWEEN 1 AND 2)", 2),
    ],
)
def test_edges(text, value):
    assert parse(text)({}) == value


@pytest.mark.parametrize(("text", "x"), [("ASIN(x)", 1.0), ("ACOS(x)", -1.0), ("ATAN2(x, 0)", 0.0)])
def test_where_the_derivative_is_infinite_there_is_no_slope(text, x):
    assert np.isnan(parse(text).slope("x", {"x": np.array([x])})).tolist() == [True]


def test_qualified_symbols_and_sql_words():
    expression = parse("sum (\n scenarios.per_year * second * year * value * share * t.end / floor(floor) )")
    assert expression.aggregate == "SUM"
    assert expression.symbols == ("scenarios.per_year", "second", "year", "value", "share", "t.end", "floor")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *(
            (call, "wrong number of arguments")
            for call in (
                "ATAN(y, x)", "SIN(x, y)", "LOG10(x, y)", "FLOOR(x, 2)", "MOD(x, y, 2)", "POWER(x, y, x)",
                "ATAN2(x)", "PI(1)", "LEAST()", "IF(x, y)", "NORMAL_CDF(x, 0, 1)",
            )
        ),
        ("LOG(x)", "write LN for base e, or LOG10"),
        ("log(2, x)", "write LN for base e, or LOG10"),
        ("MAX(x, y)", "use GREATEST"),
        ("MIN(x, 2)", "use LEAST"),
        ("2 * SUM(x)", "whole formula"),
        ("SUM(1)", "no column"),
        ("SUM(DISTINCT x)", "DISTINCT"),
        ("NORM_CDF(x)", "nearest is NORMAL_CDF"),
        ("EXP(-x^2)", "add brackets"),
        ("x^y^2", "add brackets"),
        ("0 < x < 1", "BETWEEN"),
        ("x--y", "comment"),
        ("2 x", "lacks an operator before x"),
        ("a.b.c", "table.column"),
        ("1e999", "not a finite number"),
        ("CASE WHEN x THEN y END", "ELSE"),
        (" ", "empty"),
    ],
)  # fmt: skip
def test_refusals(text, cause):
    with pytest.raises(ExpressionError, match=cause):
        parse(text)


def add(graph, text, rows, owners, keys):
    links = {"t.x": Links(np.array(owners, np.int32), np.array(keys, np.int32))}
    return graph.add(Formula("t", text, text, "", ""), np.arange(rows), links)


@pytest.fixture
def graph():
    graph = Graph()
    graph.add(Formula("t", "x", "", "", ""), np.arange(4), {}, [-3.0, -1.0, 2.0, 2.0])
    return graph


def test_the_greatest_of_each_row_and_none_of_no_terms(graph):
    step = add(graph, "MAX(2 * t.x)", 3, [0, 0, 2, 2], [0, 1, 1, 2])
    assert np.array_equal(graph.values[step.span], [-2, np.nan, 4], equal_nan=True)
    assert dict(step.slopes(graph.values))["t.x"].tolist() == [0, 2, 0, 2]


@pytest.mark.parametrize(("text", "slopes"), [("MAX(t.x)", [1, 1]), ("MIN(t.x)", [0, 0]), ("MAX(-t.x)", [0, 0])])
def test_tied_inputs_have_the_slope_of_raising_one_alone(graph, text, slopes):
    assert dict(add(graph, text, 1, [0, 0], [2, 3]).slopes(graph.values))["t.x"].tolist() == slopes


@pytest.mark.parametrize("text", ["MAX(t.x)", "MIN(t.x)"])
def test_tied_copies_of_one_input_count_it_once(graph, text):
    copies = add(graph, "t.x", 2, [0, 1], [2, 2])
    for keys in (copies.keys, [2, 2]):
        assert dict(add(graph, text, 1, [0, 0], keys).slopes(graph.values))["t.x"].sum() == 1
