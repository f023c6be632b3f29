"""Reads the columns of a Parquet file as text."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from rlflow.core import InputError
from rlflow.core.arrays import Ints, Texts, offsets
from rlflow.io.extras import import_extra
from rlflow.io.table.decoding import check_size
from rlflow.io.table.dialect import Required, check_header
from rlflow.io.table.records import check_cells, column_names

logger = logging.getLogger(__name__)

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def parquet_columns(data: bytes, required: Required, path: Path) -> tuple[dict[str, Texts], Ints]:
    """The columns, and the number of each record. A list becomes a path, a duration seconds."""
    arrow, parquet = import_extra("pyarrow", path), import_extra("pyarrow.parquet", path)
    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        header, facts = (1, file.schema_arrow.names), file.metadata
        check_header(header, required, path)
        names = column_names(header, path)
        groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
        check_size(sum(group.total_byte_size for group in groups), path)
        chunks = (group.column(i) for group in groups for i in range(group.num_columns))
        check_cells(sum(chunk.num_values for chunk in chunks), path)
        columns = file.read(use_threads=False).columns
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError):
        raise InputError("the Parquet file is truncated or damaged", path) from None
    cells = {}
    for name, column in zip(names, columns, strict=True):
        try:
            cells[name] = _texts(column, path)
        except arrow.ArrowException:
            logger.warning("%s: ignored the column %s, which holds %s", path, name, column.type)
    return cells, np.arange(1, facts.num_rows + 1)


def _texts(column: Any, path: Path) -> Texts:
    arrow, compute = import_extra("pyarrow", path), import_extra("pyarrow.compute", path)
    parts = [_as_text(chunk, arrow, compute) for chunk in column.chunks]
    text = arrow.chunked_array(parts, arrow.large_string()).fill_null("")
    # Equal cells come to share one string.
    coded = compute.utf8_trim_whitespace(text).combine_chunks().dictionary_encode()
    return np.array(coded.dictionary.to_pylist(), dtype=object)[coded.indices.to_numpy()]


def _as_text(values: Any, arrow: Any, compute: Any) -> Any:
    """Each value as a CSV file would hold it."""
    kind, types, text = values.type, arrow.types, arrow.large_string()
    if types.is_dictionary(kind):
        return _as_text(values.dictionary_decode(), arrow, compute)
    if types.is_duration(kind):
        ticks = values.cast(arrow.int64()).cast(arrow.float64(), safe=False)
        return _as_text(compute.divide(ticks, PER_SECOND[kind.unit]), arrow, compute)
    if types.is_floating(kind):  # a data frame stores ids so if one is missing
        numbers = values.to_numpy(zero_copy_only=False).astype(np.float64)
        whole = (np.abs(numbers) <= 2**53) & (numbers == np.round(numbers))
        integers = arrow.array(np.where(whole, numbers, 0).astype(np.int64), mask=~whole)
        exact = compute.coalesce(integers.cast(text), values.cast(text))
        return compute.if_else(arrow.array(np.isnan(numbers)), None, exact)
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        sizes = values.value_lengths().fill_null(0).to_numpy()
        items = _as_text(values.flatten(), arrow, compute).fill_null("")
        nested = types.is_nested(kind.value_type)  # a track: [x|y]|[x|y]
        opening, closing, bar, nothing = (arrow.scalar(mark, text) for mark in ("[", "]", "|", ""))
        if nested:
            items = compute.binary_join_element_wise(opening, items, closing, nothing)
        return compute.binary_join(arrow.LargeListArray.from_arrays(offsets(sizes), items), bar)
    if types.is_binary(kind) or types.is_large_binary(kind):  # GeoParquet's shapes are WKB
        shapes = shapely.from_wkb(values.to_numpy(zero_copy_only=False), on_invalid="ignore")
        if shapely.is_geometry(shapes).sum() == len(values) - values.null_count:
            return arrow.array(shapely.to_wkt(shapes, rounding_precision=-1), text)
    return values.cast(text)
