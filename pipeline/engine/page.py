"""A method's tables in words, for the terminal, the report and the docs."""

from collections.abc import Iterator
from math import inf
from typing import Any

from pipeline.engine.definitions import Case, Column, Lookup, Method, Place, TableDefinition
from pipeline.errors import place
from pipeline.files.spec import range_in_words
from pipeline.provenance import ids


def where(own: Place) -> str:
    return place(own.file, line=own.line)


def describe(method: Method, table: TableDefinition) -> dict[str, Any]:
    read = [symbol for owner, symbol in method.symbols() if owner is table]
    read += [symbol for check in table.checks for symbol in check.when.symbols]
    names = [s for s in dict.fromkeys(read) if (found := method.resolve(table, s)) and found.kind == "parameter"]
    return {
        "table": table.name,
        "meaning": table.meaning,
        "kind": table.kind,
        "file": where(table.place),
        "keys": table.keys,
        "rows": table.rows,
        "where": table.where and table.where.written,
        "always": table.always,
        "lookups": [_lookup(lookup) for lookup in table.lookups.values()],
        "columns": [_column(name, column) for name, column in table.columns.items()],
        "parameters": [
            {"name": name}
            | {key: getattr(method.parameters[name], key) for key in ("value", "unit", "meaning", "source")}
            for name in names
        ],
        "checks": [{"when": x.when.written, "severity": x.severity, "message": x.message} for x in table.checks],
        "examples": [{"source": x.source, "given": x.given, "expect": x.expect} for x in table.examples],
    }


def _lookup(own: Lookup) -> dict[str, Any]:
    return {"name": own.name, "table": own.table, "at": own.at, "on": own.on, "any": own.any}


def _column(name: str, column: Column) -> dict[str, Any]:
    return {
        "column": name,
        "unit": column.unit,
        "meaning": column.meaning,
        "range": range_in_words(column.low, column.high) if column.low > -inf else None,
        "valid": column.valid,
        "cases": [_case(case) for case in column.cases],
        "replaces": [_case(case) for case in column.replaced],
    }


def _case(case: Case) -> dict[str, Any]:
    only = next(iter(case.parts.values()), case).only  # in a larger formula, the aggregates have it
    tests = {name: test and test.written for name, test in (("when", case.when), ("only", only))}
    return {
        "formula": case.written,
        **tests,
        "zero_if_none": case.zero_if_none,
        "empirical": case.empirical,
        "source": case.source,
        "file": where(case.place),
    }


def lines(table: dict[str, Any]) -> Iterator[str]:
    yield f"{table['table']}: {table['meaning']}"
    origin = {"input": "Read from the study", "made": "Made by tankrisk from the study"}.get(table["kind"])
    yield f"{origin or table['file']}. A row for each {', '.join(table['keys']) or 'study'}."
    yield from row_notes(table)
    for column in table["columns"]:
        yield from (
            "",
            f"{column['column']}" + f" [{column['unit']}]" * bool(column["unit"]) + f": {column['meaning']}",
        )
        yield from (line for number, case in enumerate(column["cases"]) for line in _case_lines(case, number))
        if column["valid"]:
            yield "  Valid from {:g} to {:g}.".format(*column["valid"])
        if column["replaces"]:
            yield f"  REPLACED in {column['cases'][0]['file']}. It was:"
            yield from (f"  {x}" for number, case in enumerate(column["replaces"]) for x in _case_lines(case, number))
    yield from _section("Parameters", (parameter_line(own) for own in table["parameters"]))
    yield from _section("Checks", (f"{x['severity']} when {x['when']}: {x['message']}" for x in table["checks"]))
    examples = (
        f"{x['source']}. {_pairs(x['given']) or 'The parameters'} give {_pairs(x['expect'])}."
        for x in table["examples"]
    )
    yield from _section("Worked examples", examples)


def row_notes(table: dict[str, Any]) -> Iterator[str]:
    """Which rows a table has, and what its lookups find."""
    if table["rows"]:
        yield f"Its rows come from {', '.join(table['rows'])}" + f" where {table['where']}" * bool(table["where"]) + "."
    if table["always"]:
        yield f"There is always a row at {_pairs(table['always'])}."
    for lookup in table["lookups"]:
        terms = [_pairs(lookup["at"] | lookup["on"]), *(f"any {key}" for key in lookup["any"])]
        yield f"{lookup['name']} is {lookup['table']}" + f", at {', '.join(filter(None, terms))}" * any(terms) + "."


def case_notes(case: dict[str, Any]) -> Iterator[str]:
    """What decides a case's value, besides its formula and its condition."""
    if case["only"]:
        yield f"Of the terms where {case['only']}."
    if case["zero_if_none"]:
        yield "A sum of no terms is 0."
    if case["empirical"] is not None:
        takes = ", ".join(f"{symbol} in {unit}" for symbol, unit in case["empirical"].items())
        yield f"Empirical, with {takes or 'plain numbers'}."


def definition(table: TableDefinition, column: Column) -> str:
    """All that decides a column's values, on one line. Meanings and citations are left out."""
    owners = {symbol.rpartition(".")[0] for case in column.cases for symbol in case.reads()}
    lookups = [_lookup(lookup) for name, lookup in table.lookups.items() if name in (*owners, *table.rows)]
    rows = {"rows": table.rows, "where": table.where and table.where.written, "always": table.always}
    cases = (
        " ".join([case.written, *([f"where {case.when.written}"] if case.when else []), *case_notes(_case(case))])
        for case in column.cases
    )
    return " ".join([f"{'; or else '.join(cases).rstrip('.')}.", *row_notes(rows | {"lookups": lookups})])


def _case_lines(case: dict[str, Any], number: int) -> Iterator[str]:
    if case["when"] or number:
        yield "  " + " ".join(["or else,"] * bool(number) + [f"where {case['when']}"] * bool(case["when"])).rstrip(",")
    yield f"  = {case['formula']}"
    yield from (f"    {note}" for note in case_notes(case))
    if not case["source"].startswith("Taken from"):
        yield f"    ({case['source']})"


def parameter_line(own: dict[str, Any]) -> str:
    value = "has no default" if own["value"] is None else f"= {ids.show(own['value'], 9)}"
    unit = f" [{own['unit']}]" * bool(own["unit"])
    return f"{own['name']} {value}{unit}: {own['meaning']}" + f" ({own['source']})" * bool(own["source"])


def _pairs(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())


def _section(title: str, entries: Iterator[str]) -> list[str]:
    listed = [f"  {entry}" for entry in entries]
    return ["", f"{title}:", *listed] if listed else []
