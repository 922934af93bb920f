"""What changed between two databases, and which change moved which result.

A change is credited with a result if a chain of changed quantities leads from one to the other.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.audit.align import align, differ, structure
from pipeline.provenance import ids
from pipeline.provenance.arrays import NONE, Keys, Mask, matches, nothing, scatter
from pipeline.provenance.graph import Formula, Graph
from pipeline.store.database import Database
from pipeline.store.flat import load_graph
from pipeline.study.tables import TABLES

_TOLERANCE = 1e-12
#: More changed incidents than this count as one cause, or every result would list them all.
_MOST_INCIDENT_CAUSES = 20
_VERDICT_TABLES = ("incident_groups", "verdicts", "applicability")
_NOTES = ["basis", "source", "reason"]


@dataclass
class Difference:
    inputs: pd.DataFrame
    rules: pd.DataFrame
    #: Inputs whose value stands but whose citation or reason is another.
    citations: pd.DataFrame
    verdicts: pd.DataFrame
    formulas: pd.DataFrame
    results: pd.DataFrame


class _Union:
    """Both graphs' quantities under one numbering: the new one's keys, and then those that are gone."""

    def __init__(self, old: Graph, new: Graph) -> None:
        kept = align(new, old)
        gone = np.flatnonzero(kept == NONE)
        kept[gone] = len(new) + np.arange(len(gone))
        self.size = len(new) + len(gone)
        self.graphs = (old, new)
        #: For each graph, the number of each of its keys, and the key of each number.
        self.numbers = (kept, np.arange(len(new), dtype=np.int32))
        self.keys = [scatter(self.size, numbers, np.arange(len(numbers))) for numbers in self.numbers]
        self.both = (self.keys[0] != NONE) & (self.keys[1] != NONE)
        self.values = [graph.values_at(keys) for graph, keys in zip(self.graphs, self.keys, strict=True)]

    def ids(self, numbers: Keys) -> list[str]:
        old, new = self.graphs
        return new.ids(numbers[numbers < len(new)]) + old.ids(self.keys[0][numbers[numbers >= len(new)]])

    def of(self, chosen: Callable[[Formula], bool]) -> Mask:
        marked = np.zeros(self.size, bool)
        for graph, numbers in zip(self.graphs, self.numbers, strict=True):
            for step in graph.steps:
                marked[numbers[step.span]] = chosen(step.formula)
        return marked


def diff(old: Database, new: Database) -> Difference:
    union = _Union(load_graph(old), load_graph(new))
    before, after = (
        database.frame("FROM _cells")
        .assign(key=lambda cells, own=numbers: own[cells["key"]])
        .set_index("key")
        for database, numbers in zip((old, new), union.numbers, strict=True)
    )
    cells = (
        before.join(after, how="outer", lsuffix="_old")
        .sort_index()
        .astype({"text": "str", "text_old": "str"})
    )
    numbers = cells.index.to_numpy()
    changed = ~union.both | differ(*union.values, _TOLERANCE)
    reworded = (cells["text"].fillna("") != cells["text_old"].fillna("")).to_numpy()
    changed[numbers] |= reworded & np.isnan(union.values[1][numbers])
    edits = _edits(union, cells[changed[numbers]])
    renoted = pd.concat([cells[c].fillna("") != cells[f"{c}_old"].fillna("") for c in _NOTES], axis=1).any(
        axis=1
    )
    renamed = reworded & union.of(lambda formula: formula.column == "record")[numbers]
    citations = _citations(union, cells[(renoted | renamed) & ~changed[numbers]])

    hashes = [
        structure(graph, own, evidence=False) for graph, own in zip(union.graphs, union.numbers, strict=True)
    ]
    rewired = ~union.both | (hashes[0][union.keys[0]] != hashes[1][union.keys[1]])
    edges = np.concatenate([nothing(0).reshape(0, 2), *_edges(union, changed, rewired)])
    credited = _spread(edges, edits[["number", "cause"]])
    formulas, redefined = _formulas(union, rewired & union.both, credited["number"].to_numpy())
    credited = pd.concat([credited, _spread(edges, redefined)])

    moved = np.flatnonzero(changed & ~union.of(lambda formula: formula.table in (*TABLES, *_VERDICT_TABLES)))
    results = pd.DataFrame(
        {"quantity_id": union.ids(moved), "old": union.values[0][moved], "new": union.values[1][moved]}
    )
    credited = credited.sort_values(["number", "cause"])
    bounds = [np.searchsorted(credited["number"], moved, side).tolist() for side in ("left", "right")]
    names = credited["cause"].tolist()
    results["causes"] = [names[start:stop] for start, stop in zip(*bounds, strict=True)]
    edits, is_rule = edits.drop(columns="number"), edits["quantity_id"].str.startswith("rules/")
    return Difference(edits[~is_rule], edits[is_rule], citations, _verdicts(old, new), formulas, results)


def _edits(union: _Union, cells: pd.DataFrame) -> pd.DataFrame:
    numbers = cells.index.to_numpy()
    edits = pd.DataFrame({"number": numbers, "quantity_id": pd.array(union.ids(numbers), "str")})
    for side, suffix, keys in (("old", "_old", union.keys[0]), ("new", "", union.keys[1])):
        edits[side] = cells[f"text{suffix}"].fillna("").where(keys[numbers] != NONE).array
    for column in ("file", "line"):
        edits[column] = cells[column].fillna(cells[f"{column}_old"]).array
    edits["line"] = edits["line"].astype(int)
    # A rule, or a row that came or went, is one cause.
    row = edits["quantity_id"].str.replace("/[^/]*$", "", regex=True)
    whole = row.str.startswith("rules/") | row.isin(row[edits["quantity_id"].str.endswith("/record")])
    edits["cause"] = edits["quantity_id"].mask(whole, row)
    incidents = row.str.startswith("incidents/")
    if row[incidents].nunique() > _MOST_INCIDENT_CAUSES:
        edits.loc[incidents, "cause"] = "incidents"
    return edits


def _citations(union: _Union, cells: pd.DataFrame) -> pd.DataFrame:
    def words(suffix: str) -> list[str]:
        texts = cells[[f"{column}{suffix}" for column in ("text", *_NOTES)]].astype("str").fillna("")
        return ["; ".join(dict.fromkeys(filter(None, row))) for row in texts.itertuples(index=False)]

    return pd.DataFrame(
        {"quantity_id": union.ids(cells.index.to_numpy()), "old": words("_old"), "new": words("")}
    )


def _edges(union: _Union, changed: Mask, rewired: Mask) -> Iterator[Keys]:
    """The links along which a change can travel, as rows of input and result."""
    for graph, numbers in zip(union.graphs, union.numbers, strict=True):
        for step in graph.steps:
            operands = step.operands
            for symbol, links in step.links.items():
                inputs, results = numbers[links.keys], numbers[step.first + links.owners]
                if symbol in operands:
                    open_ = changed[inputs] & changed[results]
                else:
                    # Evidence matters where it led to another formula or other operands. A tree's
                    # `assessed` hands the tree's cells on to its leaves without changing itself.
                    open_ = rewired[results] | (step.formula.column == "assessed")
                yield np.stack([inputs[open_], results[open_]], axis=1)


def _spread(edges: Keys, seeds: pd.DataFrame) -> pd.DataFrame:
    """Every pair of a quantity's number and a cause that reaches it."""
    codes, causes = pd.factorize(seeds["cause"])
    edges = edges[np.argsort(edges[:, 0], kind="stable")]
    front = reached = np.unique(seeds["number"].to_numpy(np.int64) << 32 | codes)
    while len(front):
        pairs, rows = matches(front >> 32, edges[:, 0])
        front = np.setdiff1d(edges[rows, 1].astype(np.int64) << 32 | front[pairs] & 0xFFFFFFFF, reached)
        reached = np.concatenate([reached, front])
    return pd.DataFrame({"number": reached >> 32, "cause": causes.take(reached & 0xFFFFFFFF)})


def _formulas(union: _Union, rewired: Mask, explained: Keys) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The formulas that changed, and as causes those whose change no input explains."""
    numbers = np.flatnonzero(rewired & ~union.of(lambda formula: formula.table in _VERDICT_TABLES))
    found = pd.DataFrame({"number": numbers})
    for side, graph, keys in zip(("old", "new"), union.graphs, union.keys, strict=True):
        steps = graph.step_numbers(keys[numbers])
        found[side] = np.array([step.formula.expression for step in graph.steps], object)[steps]
        found["column"] = np.array(
            [ids.join(s.formula.table, s.formula.column) for s in graph.steps], object
        )[steps]
    found = found[found["old"] != found["new"]]
    listed = found.groupby(["column", "old", "new"]).size().reset_index(name="quantities")
    own = found[~found["number"].isin(explained)]
    return listed, own[["number"]].assign(cause="formula of " + own["column"].astype("str"))


def _verdicts(old: Database, new: Database) -> pd.DataFrame:
    """For each site, the incidents that had one verdict and now have another."""
    verdicts = [
        database.frame("SELECT site_id, incident_group, in_scope, weight, rules FROM verdicts")
        for database in (old, new)
    ]
    pairs = old.frame("FROM _members").merge(
        new.frame("FROM _members"), on="incident_id", suffixes=("_0", "_1")
    )
    own = "only_" + pairs["incident_id"].astype("str")
    pairs["judged"] = own.where(own.isin(pd.concat(verdicts)["incident_group"]), "")
    rows = pairs.groupby(["incident_group_0", "incident_group_1", "judged"])["incident_id"].agg(
        incidents="size", such_as="min"
    )
    sites = np.intersect1d(*(frame["site_id"].unique() for frame in verdicts))
    rows = pd.DataFrame({"site_id": pd.array(sites, "str")}).merge(rows.reset_index(), "cross")
    for i, side in enumerate(("old", "new")):
        frame = (
            verdicts[i]
            .astype({"site_id": "str", "incident_group": "str"})
            .set_index(["site_id", "incident_group"])
        )
        weights = "weight " + frame["weight"].map(ids.show).astype("str")
        words = weights.where(frame["in_scope"], "out of scope") + (
            " (" + frame["rules"].astype("str") + ")"
        ).fillna("")
        judged, ruled = (
            words.reindex(pd.MultiIndex.from_frame(rows[["site_id", c]]))
            for c in ("judged", f"incident_group_{i}")
        )
        rows[side] = np.where(judged.notna(), "judged: " + judged.fillna(""), ruled)
    changed = rows[rows["old"] != rows["new"]].groupby(["site_id", "old", "new"], as_index=False)
    return changed.agg(incidents=("incidents", "sum"), such_as=("such_as", "min"))
