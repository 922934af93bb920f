"""From each critical event to the frequency of each fire, explosion and spill (ARAMIS D1C Appendix 11).

With Pii = 0.1, Pdi = 0.3 and Pvce = 0.4, a liquid's CE10 gives a pool fire 0.1 of the time, and a toxic cloud 0.73.
"""

import numpy as np
import pandas as pd

from pipeline.method import scenarios
from pipeline.method.at_least_once import product
from pipeline.method.model import Model
from pipeline.method.site_trees import SOURCE, Shape, site_trees
from pipeline.provenance.arrays import NONE, matches
from pipeline.provenance.ids import FRACTION
from pipeline.provenance.table import Table

EVENT = ["site_id", "estimate", "critical_event"]
AT_LEAST_ONCE = "[ours] after ARAMIS D1C Appendix 11, sections 6.3 and 6.4"


def outcomes(model: Model) -> None:
    shapes = site_trees(model)
    _describe(model, shapes)
    events = _event_frequencies(model)

    leaves = [(i, p.path, p.end, product(p)) for i, shape in enumerate(shapes) for p in shape.points if p.end]
    paths = _probabilities(model, "leaf_probabilities", "path", leaves, "Probability of reaching the leaf", SOURCE)
    frame = events.merge(paths.drop(columns="_ruled_out"))
    table = model.table("leaves", "The ends of each event tree", frame, [*EVENT, "path"])
    table.define(
        "per_year",
        "event * probability",
        "per year",
        "Frequency of the leaf",
        SOURCE,
        event="event_frequencies.per_year",
    )

    ends = [(i, "", end, formula) for i, shape in enumerate(shapes) for end, formula in shape.outcomes.items()]
    meaning = "Probability that the phenomenon occurs at least once"
    chances = _probabilities(model, "outcome_probabilities", "phenomenon", ends, meaning, AT_LEAST_ONCE)
    chances = chances.drop(columns="_ruled_out")
    table = model.table("outcomes", "How often each phenomenon occurs", events.merge(chances), [*EVENT, "phenomenon"])
    meaning = "Frequency with which the phenomenon occurs at least once"
    table.define(
        "per_year", "event * probability", "per year", meaning, AT_LEAST_ONCE, event="event_frequencies.per_year"
    )

    fed = chances[(chances["critical_event"] == "CE10") & (chances["_critical_events"] == NONE)]
    frame = model.rows("scenarios")[[*scenarios.KEYS, "_sites", "_scenarios"]]
    frame = frame.merge(fed[["_sites", "phenomenon", "_outcome_probabilities"]])
    table = model.table(
        "scenario_outcomes", "How often each scenario ends in each phenomenon", frame, [*scenarios.KEYS, "phenomenon"]
    )
    table.define(
        "per_year", "scenario * probability", "per year", meaning, AT_LEAST_ONCE, scenario="scenarios.per_year"
    )


def _event_frequencies(model: Model) -> pd.DataFrame:
    frame = model.rows("site_trees").merge(model.rows("frequency")[["_sites", "estimate", "_frequency"]])
    table = model.table("event_frequencies", "How often each critical event happens", frame, EVENT)
    meaning = "Frequency of the critical event: as stated, or for CE10 the sum of the scenarios"
    table.copy("per_year", "critical_events.per_year", meaning)
    stated = table.has("per_year")
    owners, rows = matches(frame["_frequency"].to_numpy(), model["scenarios"].frame["_frequency"].to_numpy())
    terms = model["scenarios"]["per_year"][rows]
    table.define("per_year", "SUM(scenario)", "per year", meaning, "[ours]", owners=owners, scenario=terms)
    message = "critical_events.csv replaces the frequency of CE10, so the site's scenarios do not feed its outcomes."
    model.note("info", message, table, stated & table.where("critical_event", "CE10"))
    return model.rows("event_frequencies")


def _probabilities(
    model: Model, name: str, key: str, ends: list[tuple[int, str, str, str]], meaning: str, source: str
) -> pd.DataFrame:
    """A table of the assessed trees' ends, each given as its shape, path, phenomenon and formula."""
    listed = pd.DataFrame(ends, columns=["shape", "path", "phenomenon", "formula"])
    listed = listed.astype({"shape": int, "path": "category", "phenomenon": "category", "formula": "category"})
    trees = model["site_trees"]
    frame = model.rows("site_trees").assign(shape=trees.frame["shape"])[trees.values("assessed") == 1].merge(listed)
    ruled_out = model.rows("ruled_out")[["_sites", "phenomenon", "_ruled_out"]].astype({"phenomenon": "str"})
    found = frame[["_sites", "phenomenon"]].astype({"phenomenon": "str"}).merge(ruled_out, "left")
    frame["_ruled_out"] = found["_ruled_out"].fillna(NONE).to_numpy(np.int32)
    formulas = frame.pop("formula")
    frame = frame.drop(columns=["shape"] if key == "path" else ["shape", "path"])
    table: Table = model.table(name, f"{meaning}, given the critical event", frame, ["site_id", "critical_event", key])
    evidence, barred = {"tree": table["assessed"]}, table.has("ruled_out.record")
    for formula in formulas.unique() if len(table) else ["1"]:
        rows = (formulas == formula).to_numpy()
        if (rows & barred).any():
            table.define(
                "probability",
                f"(1 - ruled_out) * ({formula})",
                FRACTION,
                meaning,
                source,
                where=rows,
                evidence=evidence,
                ruled_out="ruled_out.record",
            )
        table.define("probability", formula, FRACTION, meaning, source, where=rows, evidence=evidence)
    return model.rows(name).assign(phenomenon=table.frame["phenomenon"])


def _describe(model: Model, shapes: list[Shape]) -> None:
    """The unfolded trees, from which the report draws them and the Open-PSA export writes them."""
    rows = []
    for number, shape in enumerate(shapes):
        for position, point in enumerate(shape.points):
            last = point.route[-1] if point.route else None
            probability = last.choice.probability(last.outcome) if last and last.choice else ""
            # A choice that has been made further up the path is certain here.
            if last and last.choice in {branch.choice for branch in point.route[:-1]}:
                probability = ""
            label = last.label or last.name if last else ""
            rows.append((number, position, point.path, label, probability, point.gate, point.end))
    frame = pd.DataFrame(rows, columns=["shape", "position", "path", "label", "probability", "gate", "phenomenon"])
    frame = frame.astype(dict.fromkeys(frame, "str") | {"shape": int, "position": int})
    model.table("tree_shapes", "The event trees as unfolded, with their barriers", frame, ["shape", "position"])
