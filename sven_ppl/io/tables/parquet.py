"""Parquet files, whose columns come with their types."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sven_ppl.io.tables import limits
from sven_ppl.io.tables.names import TextColumns, require_unique, text_mask

_STRINGS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def is_parquet(data: bytes) -> bool:
    # The byte after the magic is Thrift, which tells the file from a CSV whose first column is PAR1.
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15")


def read_parquet(data: bytes, text_columns: TextColumns) -> pd.DataFrame:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        schema = file.schema_arrow
        _check_extent(file.metadata, nested=any(pa.types.is_nested(kind) for kind in schema.types))
        # One long string repeated in every row is tiny on disk, and stays so as a dictionary.
        strings = [field.name for field in schema if field.type in _STRINGS]
        if strings:
            file = pq.ParquetFile(pa.BufferReader(data), metadata=file.metadata, read_dictionary=strings)
        frame = file.read().to_pandas()
    # Damage to the metadata that pandas stores as JSON can raise nearly anything.
    except Exception as error:
        if isinstance(error, MemoryError | limits.LimitError):
            raise
        raise ValueError(f"The Parquet file is cut short or damaged ({error}). Write it again.") from None
    require_unique(schema.names)
    if frame.empty:
        raise ValueError("It is empty. Save the table again, with rows of data.")
    # A named index is a column in the file, as it would be in a CSV.
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    for name in frame.columns.intersection(strings):
        cells = frame[name].astype("category").cat
        levels = np.array([*cells.categories, None], dtype=object)
        frame[name] = pd.Series(levels[cells.codes], index=frame.index, dtype=object)
    if frame.columns[0] in ("", "Unnamed: 0") and frame.shape[1] > 1:
        frame = frame.set_index(frame.columns[0]).rename_axis(None)
    return _typed(frame, text_mask(frame.columns.tolist(), text_columns))


def _check_extent(metadata: Any, *, nested: bool) -> None:
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    limits.check_size(sum(group.total_byte_size for group in groups))
    limits.check_shape(metadata.num_rows, metadata.num_columns)
    if nested:
        cells = sum(group.column(j).num_values for group in groups for j in range(group.num_columns))
        limits.check_memory(limits.BYTES_PER_CELL * cells, f"{cells:,} values")


def _typed(frame: pd.DataFrame, keep_text: np.ndarray) -> pd.DataFrame:
    for j in np.flatnonzero(keep_text).tolist():
        cells = [None if pd.isna(cell) is True else str(cell) for cell in frame.iloc[:, j].convert_dtypes()]
        frame.isetitem(j, np.array(cells, dtype=object))
    dtypes = set(frame.dtypes.to_numpy())
    if len(dtypes) > 1 and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return pd.DataFrame(frame.to_numpy(np.float64), index=frame.index, columns=frame.columns, copy=False)
    return frame
