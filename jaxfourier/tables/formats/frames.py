"""Data frames and Parquet files. Line 1 is the header."""

import io
from collections.abc import Mapping
from typing import Any

from ..report import Report
from ..table import MAX_UNPACKED_BYTES, Table, as_text, check_size, tabulate


def from_frame(frame: Any, report: Report) -> Table:
    """A pandas or Polars data frame, or a mapping of columns."""
    if hasattr(frame, "itertuples"):
        if any(frame.index.names) or frame.index.dtype.kind != "i":
            frame = frame.reset_index(allow_duplicates=True)
        header, body = list(frame.columns), frame.itertuples(index=False, name=None)
    else:
        header = list(frame if isinstance(frame, Mapping) else frame.columns)
        if len({len(frame[name]) for name in header}) > 1:
            raise report.error("the columns differ in length")
        body = zip(*(frame[name] for name in header), strict=True)
    return tabulate(enumerate((list(map(as_text, row)) for row in (header, *body)), 1), "typed")


def from_parquet(data: bytes, report: Report) -> Table:
    try:
        import pyarrow as arrow
        from pyarrow import parquet
    except ImportError:
        raise ImportError("Parquet needs PyArrow: pip install 'jaxfourier[parquet]'") from None
    try:
        about = parquet.read_metadata(io.BytesIO(data))
        parts = [about.row_group(index) for index in range(about.num_row_groups)]
        cells = sum(part.column(i).num_values for part in parts for i in range(about.num_columns))
        check_size(about.num_rows, cells, report)
        if sum(part.total_byte_size for part in parts) > MAX_UNPACKED_BYTES:
            raise report.error(f"it unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB")
        # As dictionaries, so that a long text is held once however often it is repeated.
        leaves = [about.schema.column(index).path for index in range(about.num_columns)]
        table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=leaves).read().flatten()
        columns = {}
        for name, column in zip(table.column_names, table.columns, strict=True):
            if not arrow.types.is_nested(column.type):
                texts = columns[name] = [name]
                for chunk in column.chunks:
                    coded = chunk.dictionary_encode()
                    words = coded.dictionary.cast(arrow.string()).to_pylist()
                    texts += ["" if at is None else words[at] for at in coded.indices.to_pylist()]
    except arrow.ArrowException as error:
        raise report.error(f"the Parquet file is damaged: {error}") from None
    return tabulate(enumerate(map(list, zip(*columns.values(), strict=True)), 1), "typed")
