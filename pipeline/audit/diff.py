"""What changed between two databases."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.audit.align import Union, differ
from pipeline.audit.causes import TOLERANCE, Attribution
from pipeline.engine import page
from pipeline.provenance import ids
from pipeline.provenance.arrays import NONE, Keys, Mask
from pipeline.store.database import Database
from pipeline.store.flat import load_graph
from pipeline.study.method import INDEX, study_method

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


def diff(old: Database, new: Database) -> Difference:
    union = Union(load_graph(old), load_graph(new))
    before, after = (
        database.frame("FROM _cells").assign(key=lambda cells, own=numbers: own[cells["key"]]).set_index("key")
        for database, numbers in zip((old, new), union.numbers, strict=True)
    )
    cells = before.add_suffix("_old").join(after, how="outer").sort_index().astype({"text": "str", "text_old": "str"})
    numbers = cells.index.to_numpy()
    changed = ~union.both | differ(union.values[0], union.values[1], TOLERANCE)
    reworded = (cells["text"].fillna("") != cells["text_old"].fillna("")).to_numpy()
    changed[numbers] |= reworded & np.isnan(union.values[1][numbers])
    edits = _edits(union, cells[changed[numbers]])
    renoted = pd.concat([cells[c].fillna("") != cells[f"{c}_old"].fillna("") for c in _NOTES], axis=1).any(axis=1)
    renamed = reworded & union.of(lambda formula: formula.column == "record")[numbers]
    citations = _citations(union, cells[(renoted | renamed) & ~changed[numbers]])

    attribution = Attribution(union, changed)
    credited = attribution.credit(edits[["number", "cause"]])
    formulas, redefined = _formulas(union, attribution.rewired & union.both, credited["number"].to_numpy())
    restated, edited = _restated(union, attribution.rewired, old, new)
    formulas = pd.concat([formulas, restated[~restated["column"].isin(formulas["column"])]], ignore_index=True)
    redefined = pd.concat([redefined[~redefined["number"].isin(edited["number"])], edited])
    credited = attribution.with_side_effects(pd.concat([credited, attribution.credit(redefined)]))

    inputs = {
        name for database in (old, new) for name in database.column("SELECT name FROM _tables WHERE stage = 'inputs'")
    }
    moved = np.flatnonzero(
        changed & ~union.of(lambda formula: formula.table in (*inputs, *_VERDICT_TABLES, "with_option"))
    )
    results = pd.DataFrame(
        {"quantity_id": union.ids(moved), "old": union.values[0][moved], "new": union.values[1][moved]}
    )
    credited = credited.sort_values(["number", "cause"])
    bounds = [np.searchsorted(credited["number"], moved, side).tolist() for side in ("left", "right")]
    names = credited["cause"].tolist()
    results["causes"] = [names[start:stop] for start, stop in zip(*bounds, strict=True)]
    edits, is_rule = edits.drop(columns="number"), edits["quantity_id"].str.startswith("rules/")
    return Difference(edits[~is_rule], edits[is_rule], citations, _verdicts(old, new), formulas, results)


def _edits(union: Union, cells: pd.DataFrame) -> pd.DataFrame:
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


def _citations(union: Union, cells: pd.DataFrame) -> pd.DataFrame:
    def words(suffix: str) -> list[str]:
        texts = cells[[f"{column}{suffix}" for column in ("text", *_NOTES)]].astype("str").fillna("")
        return ["; ".join(dict.fromkeys(filter(None, row))) for row in texts.itertuples(index=False)]

    return pd.DataFrame({"quantity_id": union.ids(cells.index.to_numpy()), "old": words("_old"), "new": words("")})


def _formulas(union: Union, rewired: Mask, explained: Keys) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The formulas that changed, and as causes those whose change no input explains."""
    numbers = np.flatnonzero(rewired & ~union.of(lambda formula: formula.table in _VERDICT_TABLES))
    found = pd.DataFrame({"number": numbers})
    for side, graph, keys in zip(("old", "new"), union.graphs, union.keys, strict=True):
        steps = graph.step_numbers(keys[numbers])
        found[side] = np.array([step.formula.expression for step in graph.steps], object)[steps]
        found["column"] = np.array([ids.join(s.formula.table, s.formula.column) for s in graph.steps], object)[steps]
    found = found[found["old"] != found["new"]]
    listed = found.groupby(["column", "old", "new"]).size().reset_index(name="quantities")
    own = found[~found["number"].isin(explained)]
    return listed, own[["number"]].assign(cause="formula of " + own["column"].astype("str"))


def _definitions(database: Database) -> dict[tuple[str, str], str]:
    """Of each column that the stored method computes. Format 1 stores none."""
    files = database.files()
    tables = study_method(files).tables.values() if INDEX in files else ()
    return {(t.name, name): page.definition(t, c) for t in tables for name, c in t.columns.items() if c.cases}


def _restated(union: Union, rewired: Mask, old: Database, new: Database) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As _formulas, from the method files: those also show a changed lookup or condition, and hide behind no input."""
    before, after = _definitions(old), _definitions(new)
    edited = {name for name in before | after if before and after and before.get(name) != after.get(name)}
    columns = np.full(union.size if edited else 0, "", object)
    for graph, numbers in zip(union.graphs, union.numbers, strict=True):
        for step in graph.steps:
            if (name := (step.formula.table, step.formula.column.partition(".")[0])) in edited:
                columns[numbers[step.span][rewired[numbers[step.span]]]] = ids.join(*name)
    numbers = np.flatnonzero(columns != "")
    found = pd.Series(columns[numbers], dtype="str")
    counts = found.value_counts()
    rows = [
        (ids.join(*name), before[name], after[name], counts[ids.join(*name)])
        for name in sorted(edited & set(before) & set(after))
        if ids.join(*name) in counts
    ]
    listed = pd.DataFrame(rows, columns=["column", "old", "new", "quantities"]).astype({"quantities": int})
    return listed, pd.DataFrame({"number": numbers, "cause": "formula of " + found})


def _verdicts(old: Database, new: Database) -> pd.DataFrame:
    """For each site, the incidents that had one verdict and now have another."""
    verdicts = [
        database.frame("SELECT site_id, incident_group, in_scope, weight, rules FROM verdicts")
        for database in (old, new)
    ]
    pairs = old.frame("FROM _members").merge(new.frame("FROM _members"), on="incident_id", suffixes=("_0", "_1"))
    own = "only_" + pairs["incident_id"].astype("str")
    pairs["judged"] = own.where(own.isin(pd.concat(verdicts)["incident_group"]), "")
    rows = pairs.groupby(["incident_group_0", "incident_group_1", "judged"])["incident_id"].agg(
        incidents="size", such_as="min"
    )
    sites = np.intersect1d(*(frame["site_id"].unique() for frame in verdicts))
    rows = pd.DataFrame({"site_id": pd.array(sites, "str")}).merge(rows.reset_index(), "cross")
    for i, side in enumerate(("old", "new")):
        frame = verdicts[i].astype({"site_id": "str", "incident_group": "str"}).set_index(["site_id", "incident_group"])
        weights = "weight " + frame["weight"].map(ids.show).astype("str")
        words = weights.where(frame["in_scope"], "out of scope") + (" (" + frame["rules"].astype("str") + ")").fillna(
            ""
        )
        judged, ruled = (
            words.reindex(pd.MultiIndex.from_frame(rows[["site_id", c]])) for c in ("judged", f"incident_group_{i}")
        )
        rows[side] = np.where(judged.notna(), "judged: " + judged.fillna(""), ruled)
    changed = rows[rows["old"] != rows["new"]].groupby(["site_id", "old", "new"], as_index=False)
    return changed.agg(incidents=("incidents", "sum"), such_as=("such_as", "min"))
