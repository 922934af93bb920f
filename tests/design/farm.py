"""A small located study, and edits to its files."""

from support import PROBABILITIES, edited, rows_of, to_csv

FARM = {
    "incidents.csv": "incident_id,year,cause,refrigerated\nx,1990,internal_explosion,no\ny,1995,flood,no\n",
    "sites.csv": (
        "site_id,facility,substance,tank_count,tank_diameter_m,liquid_height_m,bund_height_m,bund_distance_m,"
        "second_wall_height_m,second_wall_gap_m,flash_point_c,ambient_temperature_c,x_m,y_m\n"
        "a,,gasoline,2,20,10,2,15,,,-40,30,0,0\n"
        "b,,diesel,1,16,9,1.5,14,1,4,55,30,400,0\n"
    ),
    "estimates.csv": "estimate,tank_years\nbest,100000\n",
    "fills.csv": "fill,probability\n1,0.6\n0.5,0.4\n",
    "rules.csv": (
        "rule_id,kind,when,weight,reason\n"
        "cold,safeguard,incident.cause = 'internal_explosion' AND site.flash_point_c > site.ambient_temperature_c,"
        "0.2,r\n"
    ),
    "parameters.csv": PROBABILITIES + "pool_depth_m,0.2\n",
    "receptors.csv": "receptor_id,x_m,y_m,people\nnear,60,10,20\nfar,2000,0,50\n",
}


def with_edits(files, edits):
    """The files with each `table/row/column` set, as a user would type it."""
    files = dict(files)
    for quantity_id, text in edits.items():
        table, *row, column = quantity_id.split("/")
        if table == "parameters" and row[1:]:
            header, *rows = rows_of(files["parameters.csv"])
            files["parameters.csv"] = to_csv([[*header, "site_id"], *([*r, ""] for r in rows), [row[0], text, row[1]]])
        else:
            files[f"{table}.csv"] = edited(files[f"{table}.csv"], row[0], **{column: text})
    return files
