"""The output of SUMO's induction loops, as a table of counts."""

from pathlib import Path

from rlflow.core import InputError
from rlflow.io.sumo.clock import interval_times
from rlflow.io.table import Table
from rlflow.io.table.cells import quoted
from rlflow.io.table.decoding import read_bytes
from rlflow.io.table.markup import Element, elements
from rlflow.io.table.table import table_of

DEFINITIONS = (".add.xml", ".det.xml", ".add.xml.gz", "detectors.xml", "additional.xml")


def loop_counts(data: bytes, path: Path, attribute: str | None = None) -> Table:
    """A row for each loop and interval. The additional files beside it say where loops lie."""
    loops, records, rows = _loops(path.parent), [], []
    for interval in elements(data, path, ("interval",)):
        name = attribute or "nVehContrib"
        if name not in interval.attributes:
            raise interval.error(f"there is no {name}. Of detectors, only induction loops are read")
        if interval["id"] not in loops:
            raise interval.error(
                f"the induction loop {quoted(interval['id'])} has no known lane. "
                "Put the *.add.xml file that defines it into this folder"
            )
        loop = loops[interval["id"]]
        edge = loop["lane"].rpartition("_")[0]
        place = {"link_id": edge, "lane": loop["lane"], "station": f"{edge}@{loop.get('pos')}"}
        count = f"{interval.amount(name):.14e}"
        records.append(place | interval_times(interval) | {"count": count})
        rows.append(interval.line)
    if not records:
        raise InputError("the file holds no counts, as it has no <interval>", path)
    return table_of(path, records, rows)


def _loops(folder: Path) -> dict[str, Element]:
    files = (file for file in sorted(folder.iterdir()) if file.name.lower().endswith(DEFINITIONS))
    tags = ("inductionLoop", "e1Detector")
    return {loop["id"]: loop for file in files for loop in elements(read_bytes(file), file, tags)}
