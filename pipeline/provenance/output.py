"""A finished table, as the method hands it to the store."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_BLANK, _NULL = pa.scalar("", pa.large_string()), pa.scalar(None, pa.large_string())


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
        if self.frame.empty:
            return pa.table(dict.fromkeys(self.columns, pa.nulls(0)))
        return pa.table({name: as_arrow(self.frame[name], kind) for name, (kind, _) in self.columns.items()})


def as_arrow(cells: pd.Series, kind: str) -> pa.Array:
    if kind != "VARCHAR":
        return pa.array(cells.values, from_pandas=True) if len(cells) else pa.nulls(0)
    if not isinstance(cells.dtype, pd.CategoricalDtype):
        texts = _texts(cells)
        return pc.if_else(pc.equal(texts, _BLANK), _NULL, texts)
    texts, codes = _texts(cells.array.categories), cells.array.codes.astype(np.int32)
    texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    blank = np.append(np.asarray(pc.equal(texts, _BLANK)), True)[codes]
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=blank), texts.cast(pa.string()), safe=False)


def _texts(cells: pd.Series | pd.Index) -> pa.Array:
    cells = cells if isinstance(cells.dtype, pd.StringDtype) else cells.astype("str")
    return pa.array(cells.array, pa.large_string(), from_pandas=True)
