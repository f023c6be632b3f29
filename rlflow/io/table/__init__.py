"""From a file on disk to columns of text, numbers and times."""

from rlflow.io.table.table import Table, read_table, write_table

__all__ = ["Table", "read_table", "write_table"]
