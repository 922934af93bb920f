"""A finished table, as the method hands it to the store."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


@dataclass
class Output:
    name: str
    meaning: str
    frame: pd.DataFrame
    #: The SQL type and the comment of each column.
    columns: dict[str, tuple[str, str]]
    keys: list[str] = field(default_factory=list)
    #: The columns whose cells are quantities.
    quantities: list[str] = field(default_factory=list)
    stage: str = ""

    def arrow(self) -> pa.Table:
        """The columns, with blank text and NaN as NULL."""
        return pa.table({name: as_arrow(self.frame[name], kind) for name, (kind, _) in self.columns.items()})


def as_arrow(cells: pd.Series, kind: str) -> pa.Array:
    if kind != "VARCHAR":
        return pa.array(cells, from_pandas=True) if len(cells) else pa.nulls(0)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        texts, codes = cells.cat.categories.astype("str"), cells.cat.codes.to_numpy(np.int32)
        blank = (codes < 0) | np.append(texts == "", True)[codes]
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=blank), pa.array(texts.tolist(), pa.string()))
    texts = pa.array(cells.astype("str"), pa.large_string(), from_pandas=True)
    return pc.if_else(pc.equal(texts, ""), None, texts)
