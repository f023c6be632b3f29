"""Reads traffic counts on links, on groups of links and on turns."""

from pathlib import Path

from rlflow.core import Counts, Network, Period
from rlflow.io.counts.options import CountOptions
from rlflow.io.counts.totals import total_counts
from rlflow.io.counts.understand import read_count_records
from rlflow.io.table.columns import Mapped


def read_counts(
    path: str | Path,
    network: Network,
    *,
    period: Period | None = None,
    vehicle_class: str | None = None,
    columns: Mapped | None = None,
    options: CountOptions | None = None,
) -> Counts:
    """Read a table of counts, SUMO's edge data or MATSim's counts.

    A table has ``count``, where 0 is an observation and an empty cell is none. Its place is a
    ``link_id``, two nodes, or coordinates with a ``direction``. Rows by lane, interval and class
    are added up.

    Args:
        path: the file, or a folder or pattern of files.
        network: the network that was counted.
        period: the times to count.
        vehicle_class: the class to count, or several joined by ``+``.
        columns: the file's names for our columns, such as ``{"count": "Kfz"}``.
        options: whatever else the file does not say.
    """
    zone = None if period is None else period.time_zone
    records = read_count_records(path, network, columns=columns, options=options, time_zone=zone)
    return total_counts(records, period, vehicle_class, options)
