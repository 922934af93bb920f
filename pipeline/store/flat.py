"""A graph as the rows of _steps, _nodes and _links, and back."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.provenance.graph import Formula, Graph, Links, Step
from pipeline.provenance.names import Names, pack, unpack
from pipeline.store.database import Database, Row
from pipeline.store.seals import Arrays, step_seal

_LINK_TYPES = {"key": np.int32, "input": np.int32, "symbol": np.int32, "term": np.int32, "slope": np.float64}
#: Small enough for a piece's arrays to stay in the processor's cache.
_LINKS_AT_ONCE = 200_000
#: The number of each symbol, by its name and by whether it is an operand.
Symbols = dict[tuple[str, bool], int]


def step_row(number: int, step: Step) -> Row:
    f = step.formula
    row = {"step": number, "first": step.first, "count": step.count, "table": f.table, "column": f.column}
    row |= {"formula": f.expression or None, "unit": f.unit or None, "meaning": f.meaning, "source": f.source or None}
    row |= {"low": float(f.low), "high": float(f.high)}
    return row | {"seal": step_seal(row)}


def flatten(graph: Graph, symbols: Symbols) -> Iterator[tuple[Arrays, Arrays]]:
    """The rows of _nodes and _links, in pieces in the order of their keys. Fills `symbols`."""
    for number, whole in enumerate(graph.steps):
        size = whole.count + sum(len(links.keys) for links in whole.links.values())
        for step in whole.pieces(max(1, whole.count * _LINKS_AT_ONCE // size)):
            head, tail = unpack(graph.labels[step.span])
            nodes = {"key": step.keys, "step": np.full(step.count, number, np.int32), "head": head, "tail": tail}
            yield nodes | {"value": graph.values[step.span]}, _link_rows(graph, step, symbols)


def _link_rows(graph: Graph, step: Step, symbols: Symbols) -> Arrays:
    slopes = dict(step.slopes(graph.values))
    parts = {name: [np.empty(0, kind)] for name, kind in _LINK_TYPES.items()}
    for name, (owners, keys) in step.links.items():
        count = len(keys)
        parts["key"].append(owners + np.int32(step.first))
        parts["input"].append(keys)
        parts["symbol"].append(np.full(count, symbols.setdefault((name, name in slopes), len(symbols))))
        summed = name in slopes and step.expression.aggregate
        parts["term"].append(np.arange(count) - np.searchsorted(owners, owners) if summed else np.zeros(count, int))
        parts["slope"].append(slopes.get(name, np.full(count, np.nan)))
    rows = {name: np.concatenate(parts[name], dtype=kind) for name, kind in _LINK_TYPES.items()}
    order = np.argsort(rows["key"], kind="stable")
    return {name: column[order] for name, column in rows.items()}


@dataclass
class Stored:
    """The rows as a database holds them. A quantity whose row is missing has the value NaN."""

    steps: list[Row]
    nodes: Arrays
    links: Arrays
    names: list[str]
    symbols: dict[int, str]

    @classmethod
    def read(cls, database: Database, *, sealed: bool = False) -> "Stored":
        """`sealed` adds the columns that only the seals need."""
        steps = database.rows("FROM _steps ORDER BY step")
        size = sum(step["count"] for step in steps)
        more = ", coalesce(step, -1) AS step, coalesce(seal, 0) AS seal" * sealed
        rows = database.connection.sql(
            "SELECT key, coalesce(head, 0) AS head, coalesce(tail, 0) AS tail, coalesce(value, 'nan') AS value"
            f"{more} FROM _nodes WHERE key >= 0 AND key < {size}"
        ).fetchnumpy()
        nodes = {}
        for name in list(rows)[1:]:
            nodes[name] = np.full(size, np.nan if name == "value" else 0, rows[name].dtype)
            nodes[name][rows["key"]] = rows.pop(name)
        more = ", coalesce(term, -1) AS term, coalesce(slope, 'nan') AS slope" * sealed
        links = database.connection.sql(
            f"SELECT key, coalesce(input, -1) AS input, coalesce(symbol, -1) AS symbol{more}"
            f" FROM _links WHERE key >= 0 AND key < {size}"
        ).fetchnumpy()
        if np.any(links["key"][1:] < links["key"][:-1]):
            order = np.argsort(links["key"], kind="stable")
            links = {name: column[order] for name, column in links.items()}
        names = database.column("SELECT coalesce(text, '') FROM _names ORDER BY name")
        symbols = {row["symbol"]: row["name"] for row in database.rows("FROM _symbols")}
        return cls(steps, nodes, links, names, symbols)

    def pieces(self) -> Iterator[tuple[int, Arrays, Arrays]]:
        """The first key, the nodes and the links of each of some runs of keys."""
        firsts = np.arange(0, len(self.nodes["value"]) + _LINKS_AT_ONCE // 4, _LINKS_AT_ONCE // 4, dtype=np.int32)
        bounds = np.searchsorted(self.links["key"], firsts)
        for first, last, start, stop in zip(firsts, firsts[1:], bounds, bounds[1:], strict=False):
            nodes = {name: column[first:last] for name, column in self.nodes.items()}
            yield int(first), nodes, {name: column[start:stop] for name, column in self.links.items()}

    def graph(self) -> Graph:
        names = len(self.names) - 1
        labels = pack(self.nodes["head"].clip(0, names), self.nodes["tail"].clip(0, names))
        graph = Graph(Names(self.names), self.nodes["value"], labels)
        for row in self.steps:
            texts = {name: row[name] or "" for name in ("table", "column", "unit", "meaning", "source")}
            formula = Formula(expression=row["formula"] or "", low=row["low"], high=row["high"], **texts)
            step = Step(formula, row["first"], row["count"])
            own = slice(*np.searchsorted(self.links["key"], np.array([step.first, step.span.stop], np.int32)))
            key, inputs, symbol = (self.links[name][own] for name in ("key", "input", "symbol"))
            for number in np.flatnonzero(np.bincount(symbol.clip(0, len(self.symbols)))).tolist():
                chosen = symbol == number
                step.links[self.symbols.get(number, "")] = Links(key[chosen] - np.int32(step.first), inputs[chosen])
            graph.steps.append(step)
        return graph


def load_graph(database: Database) -> Graph:
    return Stored.read(database).graph()
