"""What a tornado chart shows: a result recomputed with one input at a time at a low and a high value."""

import numpy as np

from pipeline.provenance import ids
from pipeline.provenance.graph import Graph
from pipeline.report.numbers import typeset
from pipeline.store.database import Database

#: An input without a distribution is varied by this share of itself, and one at zero by this much.
RELATIVE, FROM_ZERO = 0.2, 0.1
_SHOWN = 10


def swings(database: Database, graph: Graph, key: int) -> dict[str, tuple[float, float]]:
    """Nothing for a result that rests on unstored terms: they would stay fixed, and their inputs seem not to matter."""
    behind = graph.mask(graph.upstream([key]))
    if any(step.formula.is_derived and behind[step.span].any() for step in graph.steps):
        return {}
    small, original = graph.adjustable(key)
    [target] = np.flatnonzero(original == key)
    inputs = small.inputs
    spreads = database.spreads(original[inputs])
    found = {}
    for own in inputs if graph.values[key] else ():
        formula, value, spread = small.step_of(own).formula, small.values[own], spreads.get(original[own])
        if not spread and (formula.table == "fills" or formula.column in ("direction_share", "runway_share")):
            continue  # parts of a whole cannot change one at a time
        ends = [value * (1 - RELATIVE), value * (1 + RELATIVE)] if value else [0, FROM_ZERO]
        low, high = np.clip([spread["p05"], spread["p95"]] if spread else sorted(ends), formula.low, formula.high)
        changes = small.vary({own: np.array([low, high])})[target] / graph.values[key] - 1
        if np.isfinite(changes).all() and abs(changes).max() > 1e-6:
            table, path, column = ids.split(graph.id(original[own]))
            name = path if table == "parameters" else column if table == "sites" else f"{path} {column}"
            name = name if len(name) <= 34 else "…" + name[-33:]
            span = " to ".join(typeset(float(f"{end:.3g}")) for end in (low, high))
            found[f"{name}\n{span}"] = (changes[0], changes[1])
    return dict(sorted(found.items(), key=lambda item: -round(max(0, *item[1]) - min(0, *item[1]), 9))[:_SHOWN])
