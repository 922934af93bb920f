"""The columns that two databases' method files define otherwise, and the quantities that this moved.

Unlike the stored formulas, the files also show a changed lookup or condition, and the formulas of unstored tables.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.audit.causes import Attribution, is_stand_in
from pipeline.engine import page
from pipeline.engine.definitions import ROWS, Method
from pipeline.engine.order import needs
from pipeline.provenance import ids
from pipeline.provenance.arrays import Keys, nothing
from pipeline.provenance.graph import Formula
from pipeline.store.database import Database

#: A table and one of its columns.
Name = tuple[str, str]


def restated_columns(attribution: Attribution) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The columns with their old and new definitions, and as causes."""
    methods = _methods(*attribution.union.databases)
    before, after = map(_definitions, methods) if methods else ({}, {})
    rows, numbers, causes = [], [nothing(0)], []
    for name in sorted(name for name in before | after if before.get(name) != after.get(name)):
        moved = np.unique(np.concatenate([nothing(0), *_moved(attribution, methods, name)]))
        numbers.append(moved)
        causes += [f"formula of {ids.join(*name)}"] * len(moved)
        if len(moved) and name in before and name in after:
            rows.append((ids.join(*name), before[name], after[name], len(moved)))
    listed = pd.DataFrame(rows, columns=["column", "old", "new", "quantities"]).astype({"quantities": int})
    return listed, pd.DataFrame({"number": np.concatenate(numbers), "cause": pd.array(causes, "str")})


def _methods(old: Database, new: Database) -> list[Method]:
    """Both methods, if they can differ. Format 1 stores none."""
    settings = [{name: own for name, own in d.hashes().items() if name.endswith(".toml")} for d in (old, new)]
    if settings[0] == settings[1]:
        return []
    from pipeline.study.method import INDEX, study_method  # slow to import, and seldom needed

    return [study_method(d.files()) for d in (old, new)] if all(INDEX in own for own in settings) else []


def _definitions(method: Method) -> dict[Name, str]:
    tables = method.tables.values()
    return {(t.name, name): page.definition(t, c) for t in tables for name, c in t.columns.items() if c.cases}


def _name(formula: Formula) -> Name:
    return formula.table, formula.column.partition(".")[0]


def _moved(attribution: Attribution, methods: list[Method], name: Name) -> Iterator[Keys]:
    """The column's own quantities that it rewired, and the derived ones that moved and that evaluate it."""
    union = attribution.union
    for method, graph, numbers in zip(methods, union.graphs, union.numbers, strict=True):
        # A stored column is read, not evaluated again, and its change travels along links.
        stored = any(_name(step.formula) == name and not step.formula.is_derived for step in graph.steps)
        readers = set() if stored else _readers(method, name)
        for step in (step for step in graph.steps if not is_stand_in(step.formula)):
            own, column = numbers[step.span], _name(step.formula)
            if column == name:
                yield own[attribution.rewired[own]]
            if step.formula.is_derived and (column == name or column in readers or (column[0], ROWS) in readers):
                yield own[attribution.changed[own]]


def _readers(method: Method, name: Name) -> set[Name]:
    """The columns, and the rows of tables, that rest on a column."""
    found = {name}

    for task in (task for own in method.tasks.values() for task in own):
        if any((earlier.table, earlier.part) in found for earlier in needs(method, task)):
            found.add((task.table, task.part))
    return found
