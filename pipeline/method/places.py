"""Which sites and receptors belong to each facility. The tables name the cells that place them."""

import numpy as np
import pandas as pd

from pipeline.engine import limits
from pipeline.errors import refusal
from pipeline.method.model import Model
from pipeline.provenance.arrays import NONE, Keys, nothing
from pipeline.provenance.table import Table
from pipeline.study.layout import DEGREES, GRID, Layout


def _layout(model: Model) -> Layout:
    assert model.study.layout
    return model.study.layout


def facility_sites(model: Model) -> None:
    layout = _layout(model)
    frame = model.rows("sites").assign(facility=pd.Categorical(layout.facility), system=pd.Categorical(layout.system))
    if model.only_facility:
        frame = frame[frame["facility"] == model.only_facility]
    table = model.made("facility_sites", frame.sort_values(["facility", "_sites"]))
    _place(model, table, "sites", table.frame["_sites"].groupby(table.frame["facility"]).transform("first").to_numpy())
    sites = model["sites"].cells
    table.cells["named"] = sites["facility"][table.frame["_sites"]] if "facility" in sites else nothing(len(table))


def facility_receptors(model: Model) -> None:
    layout = _layout(model)
    first = model["facility_sites"].frame.drop_duplicates("facility")[["facility", "_sites"]]
    receptors = model.rows("receptors").assign(facility=layout.receptor_facility)
    everywhere = receptors[receptors["facility"] == ""].drop(columns="facility")
    if len(first) * len(everywhere) > limits.JOIN_ROWS:
        message = f"pairs its receptors with {len(first):,} facilities, past the limit of {limits.JOIN_ROWS:,} pairs"
        raise refusal(message, "Give each receptor its facility.", model.study["receptors"].files[0])
    own = first.astype({"facility": "str"}).merge(receptors).astype({"facility": first["facility"].dtype})
    frame = pd.concat([own, first.merge(everywhere, "cross")]).sort_values(["facility", "_receptors"])
    origins = frame.pop("_sites").to_numpy(int)
    table = model.made("facility_receptors", frame.assign(system=layout.receptor_system))
    _place(model, table, "receptors", origins)
    table.cells["named"] = table["receptors.facility"]


def _place(model: Model, table: Table, source: str, origins: Keys) -> None:
    cells, rows = model[source].cells, table.frame[f"_{source}"].to_numpy(int)
    for system, names in ((GRID, ("x_m", "y_m")), (DEGREES, ("latitude_deg", "longitude_deg"))):
        used = table.where("system", system)
        for name in names:
            table.cells[name] = np.where(used, cells[name][rows], NONE) if used.any() else nothing(len(table))
    for name in ("latitude_deg", "longitude_deg"):
        table.cells[f"origin_{name}"] = model["sites"][name][origins]
