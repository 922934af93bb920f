"""Columns of text, between Arrow and pandas. pandas' general constructors cost more than a small file's cells do."""

import numpy as np
import pandas as pd
import pyarrow as pa

TEXT = pd.StringDtype("pyarrow", np.nan)


def text_array(cells: pa.Array | pa.ChunkedArray) -> pd.arrays.ArrowStringArray:
    return pd.arrays.ArrowStringArray(cells, dtype=TEXT)


def repeated(text: str, count: int) -> pd.arrays.ArrowStringArray:
    return text_array(pa.repeat(pa.scalar(text, pa.large_string()), count))
