"""How full a tank is when it fails (PAFF EIA H3.7). PAFF's tanks are 90 to 100% full for 42% of the time."""

import pandas as pd

from pipeline.method.model import Model
from pipeline.provenance.arrays import NONE
from pipeline.provenance.ids import FRACTION


def fill_levels(model: Model) -> None:
    sites, fills = model.rows("sites"), model.rows("fills").drop(columns="site_id")
    general = fills[fills["_sites"] == NONE].drop(columns="_sites")
    others = sites[~sites["_sites"].isin(fills["_sites"])]
    frame = pd.concat([sites.merge(fills), others.merge(general, "cross")]).sort_values(["_sites", "fill"])

    meaning = "The share of time that a tank spends filling or emptying"
    cycling = model.shared("cycling", meaning, ["filling_hours", "emptying_hours", "cycling_tanks"])
    cycling.define(
        "cycling_share", "(filling_hours + emptying_hours) / 24 / cycling_tanks", FRACTION, meaning, "PAFF EIA H3.7.1.2"
    )

    frame["_cycling"] = model.shared_rows("cycling", frame)
    table = model.table("fill_levels", "How often a tank is at each level", frame, ["site_id", "fill"])
    meaning, source = "Share of the time at this level", "PAFF EIA H3.7.1.3"
    table.copy("probability", "fills.probability")
    ends = (table.values("band_from") == 0) * 1 + (table.values("band_to") == 1)
    for count, at_rest in enumerate(("", " + (1 - cycling_share) / 2", " + (1 - cycling_share)")):
        table.define(
            "probability",
            "cycling_share * (band_to - band_from)" + at_rest,
            FRACTION,
            meaning,
            source,
            where=ends == count,
        )
