"""The parameters that the method's files define, as rows of the study's table of parameters."""

import pandas as pd

from pipeline.engine.definitions import Method
from pipeline.files.reader import InputTable
from pipeline.provenance import ids


def add_method_values(parameters: InputTable, method: Method) -> None:
    """A row of parameters.csv for the whole study takes the place of the method's value."""
    stated = set(parameters["name"][parameters["site_id"] == ""])
    rows = [
        {"name": name, "site_id": "", "value": own.value, "unit": "", "source": own.source}
        | {"source_file": own.place.file, "source_sheet": "", "source_line": own.place.line or 1}
        | {"value:text": ids.show(own.value, 15), "value:header": "value", "value:position": 0}
        for name, own in method.parameters.items()
        if own.value is not None and name not in stated
    ]
    if rows:
        frame = pd.concat([parameters.frame, pd.DataFrame(rows)], ignore_index=True)
        texts = [name for name, field in parameters.fields.items() if field.is_text]
        frame[texts] = frame[texts].fillna("")
        parameters.frame = frame.sort_values(["name", "site_id"], kind="stable", ignore_index=True)


def catalogue(method: Method, branches: InputTable) -> pd.DataFrame:
    """Unit, range and meaning, by the parameter's name."""
    rows = {name: (own.unit, own.low, own.high, own.meaning) for name, own in method.parameters.items()}
    for name in sorted(set(branches["probability_name"]) - set(rows) - {"", "else"}):
        rows[name] = (ids.FRACTION, 0.0, 1.0, "A probability in the study's own event trees")
    return pd.DataFrame.from_dict(rows, orient="index", columns=["unit", "low", "high", "meaning"])
