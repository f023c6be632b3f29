"""Reads the columns of a Parquet file as text."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from rlflow.core import InputError
from rlflow.core.arrays import Ints, Texts
from rlflow.io.extras import import_extra
from rlflow.io.table.decoding import check_size
from rlflow.io.table.dialect import Required, check_header
from rlflow.io.table.records import check_cells, column_names

logger = logging.getLogger(__name__)


def parquet_columns(data: bytes, required: Required, path: Path) -> tuple[dict[str, Texts], Ints]:
    """The columns, and the number of each record. A list of ids becomes a path."""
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
    if arrow.types.is_list(column.type) or arrow.types.is_large_list(column.type):
        column = compute.binary_join(column.cast(arrow.list_(arrow.string())), "|")
    text = compute.utf8_trim_whitespace(column.cast(arrow.large_string()).fill_null(""))
    coded = text.combine_chunks().dictionary_encode()  # equal cells come to share one string
    return np.array(coded.dictionary.to_pylist(), dtype=object)[coded.indices.to_numpy()]
