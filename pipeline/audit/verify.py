"""Checks, from a database alone, that its results follow from its inputs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import duckdb
import numpy as np

from pipeline.audit import replay
from pipeline.audit.align import differ, keys_by_label
from pipeline.audit.discrepancy import MOST_PER_CHECK, Discrepancy, at
from pipeline.audit.views import check_views
from pipeline.provenance import ids
from pipeline.provenance.arrays import NONE
from pipeline.provenance.graph import Graph
from pipeline.store import seals
from pipeline.store.database import Database, Row, quoted
from pipeline.store.flat import Stored

#: What arbitrary edits to the tables make their readers raise.
_DAMAGE = (duckdb.Error, LookupError, ValueError, TypeError, AttributeError, OverflowError)


@dataclass
class Verification:
    discrepancies: list[Discrepancy]
    #: As computed now; empty if the database is too damaged for that.
    hashes: dict[str, str]
    quantities: int


def verify(database: Database) -> Verification:
    result = Verification([], {}, 0)

    def check(name: str, found: Callable[[], Iterator[Discrepancy]]) -> None:
        try:
            result.discrepancies.extend(found())
        except _DAMAGE as error:
            result.discrepancies.append(Discrepancy(name, f"cannot be checked: {str(error).splitlines()[0]}"))

    def quantities() -> Iterator[Discrepancy]:
        stored = Stored.read(database, sealed=True)
        graph, fingerprint = stored.graph(), seals.Fingerprint()
        result.quantities = len(graph)
        yield from _seals(database, stored, graph, fingerprint)
        del stored
        check("The formulas", lambda: _formulas(graph))
        check("The inputs and rules", lambda: replay.replay(database, graph))
        tables = database.rows("FROM _tables")
        for table in tables:
            check(f"table {table['name']}", partial(_table, database, graph, table))
        files = {name: seals.sha256(content) for name, content in database.files().items()}
        result.hashes = fingerprint.finish(database.run, files, database.rows("FROM _steps"), tables)

    check("table files", lambda: _files(database))
    check("table _steps", lambda: _steps(database))
    # Steps that do not cover the keys end to end leave nothing that could be read as quantities.
    if not any(found.place == "table _steps" for found in result.discrepancies):
        check("The quantities", quantities)
    check("The views", lambda: check_views(database))
    if not result.discrepancies:
        stale = [name for name, value in result.hashes.items() if database.run.get(name) != value]
        result.discrepancies += [
            Discrepancy(f"table run, column {name}", "is not what the contents give") for name in stale
        ]
    return result


def _files(database: Database) -> Iterator[Discrepancy]:
    for row in database.rows("FROM files"):
        if seals.sha256(row["content"]) != row["sha256"]:
            yield Discrepancy(f"file {row['name']}", "does not have its stored SHA-256")


def _steps(database: Database) -> Iterator[Discrepancy]:
    first = 0
    for row in database.rows("FROM _steps ORDER BY step"):
        if seals.step_seal(row) != row["seal"]:
            yield Discrepancy(
                f"{row['table']}/.../{row['column']}", f"has a changed formula, unit or citation (step {row['step']})"
            )
        if row["first"] != first or row["count"] < 1:
            yield Discrepancy("table _steps", f"has a gap or an overlap at step {row['step']}")
        first = row["first"] + row["count"]
    if first > 2 * database.column("SELECT count(*) FROM _nodes")[0]:
        yield Discrepancy("table _steps", "counts quantities that are not there")


def _seals(database: Database, stored: Stored, graph: Graph, fingerprint: seals.Fingerprint) -> Iterator[Discrepancy]:
    broken = np.zeros(len(graph), bool)
    for first, nodes, links in stored.pieces():
        fingerprint.add(nodes, links)
        broken[first : first + len(nodes["seal"])] = seals.node_seals(nodes, links, first) != nodes["seal"]
    yield from at(graph, np.flatnonzero(broken), "has had its value, id or links changed since the run")
    for table, size in (("_nodes", len(graph)), ("_links", len(stored.links["key"]))):
        if (rows := database.column(f"SELECT count(*) FROM {table}")[0]) != size:
            yield Discrepancy(f"table {table}", f"has {rows:,} rows where {size:,} belong")


def _formulas(graph: Graph) -> Iterator[Discrepancy]:
    for step in graph.steps:
        if not step.formula.expression:
            continue
        try:
            computed, stored = step.evaluate(graph.values), graph.values[step.span]
        except _DAMAGE as error:
            name = f"{step.formula.table}/.../{step.formula.column}"
            yield Discrepancy(name, f"cannot be evaluated from its stored formula and links: {error}")
            continue
        for row in np.flatnonzero(differ(computed, stored, replay.TOLERANCE))[:MOST_PER_CHECK]:
            message = (
                f"is {ids.show(stored[row], 12)}, but {step.formula.expression} gives {ids.show(computed[row], 12)}"
            )
            yield Discrepancy(graph.id(step.first + row), message)


def _table(database: Database, graph: Graph, table: Row) -> Iterator[Discrepancy]:
    """Also brings the row's digest up to date, for the fingerprint."""
    name, keys, columns = table["name"], table["keys"] or [], table["quantities"] or []
    if columns:
        listed = [*map(quoted, keys), *(f'{quoted(c)}::DOUBLE AS "={c}"' for c in columns)]
        frame = database.connection.sql(f"SELECT {', '.join(listed)} FROM {quoted(name)}").to_arrow_table()
        frame = frame.to_pandas(strings_to_categorical=True)
        labels = graph.names.labels(frame[keys])
    for column in columns:
        own, values = graph.column(name, column), frame[f"={column}"].to_numpy(float)
        found = keys_by_label(graph, own, labels)
        for row in np.flatnonzero(differ(values, graph.values_at(found)))[:MOST_PER_CHECK]:
            quantity = (
                "no such quantity"
                if found[row] == NONE
                else f"the quantity is {ids.show(graph.values[found[row]], 12)}"
            )
            message = f"is {ids.show(values[row], 12)} in the table {name}, but {quantity}"
            yield Discrepancy(ids.join(name, graph.names.path(int(labels[row])), column), message)
        times = np.bincount(np.searchsorted(own, found[found != NONE]), minlength=len(own))
        yield from at(graph, own[times != 1], f"is not in the table {name} exactly once")
    if table["digest"] and (digest := seals.digest(database.connection, name, columns)) != table["digest"]:
        table["digest"] = digest
        yield Discrepancy(f"table {name}", "has been changed since the run")
