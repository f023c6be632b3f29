"""MATSim's hourly counts, as a table."""

from pathlib import Path

from rlflow.core import InputError
from rlflow.io.table import Table
from rlflow.io.table.markup import elements
from rlflow.io.table.table import table_of

HOUR = 3600


def matsim_counts(data: bytes, path: Path) -> Table:
    """A row for each ``<volume>``. MATSim's hour 1 is the one that starts at midnight."""
    records, rows = [], []
    for count in elements(data, path, ("count",)):
        place = {"link_id": count["loc_id"], "station": count.get("cs_id")}
        for volume in count.all("volume"):
            end = HOUR * volume.amount("h")
            if end < HOUR:
                raise volume.error(f"h is {volume['h']}, but MATSim's hours start at 1")
            records.append(place | {"begin": end - HOUR, "end": end, "count": volume.amount("val")})
            rows.append(volume.line)
    if not records:
        raise InputError("the file has no <count> with a <volume>, as counts_v1 has", path)
    return table_of(path, records, rows)
