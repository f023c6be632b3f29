"""Whether the lanes that were counted are the whole road."""

import numpy as np

from rlflow.core import InputError
from rlflow.core.arrays import Bools, Ints
from rlflow.io.counts.detectors import Placed
from rlflow.io.counts.distinct import joint
from rlflow.io.counts.options import CountOptions, setting
from rlflow.io.counts.rows import Rows, starts
from rlflow.io.counts.sites import NothingCountedError
from rlflow.io.table.cells import quoted

FEW = 2  # vehicles. A lane that counts so few may have had rows of 0, which were left out


def has_all_lanes(
    rows: Rows,
    part: Bools,
    cell: Ints,
    has_total: Bools,
    placed: Placed,
    options: CountOptions,
    has_zeros: bool,
) -> Bools:
    """Whether each cell, an interval of one detector, has a row for each lane that it needs."""
    size, sums = len(placed.detectors), rows.select(starts(cell))
    if not part.any():
        return has_total
    parts = rows.select(part)
    lane = joint(np.zeros(len(parts), dtype=np.int64), parts.detector, parts.lane)
    owner = np.zeros(lane.max() + 1, dtype=np.int64)
    owner[lane] = parts.detector
    least, seen = np.full(len(owner), np.inf), np.bincount(lane)
    np.minimum.at(least, lane, parts.value)
    sparse = (least <= FEW) & (seen >= 8) & (not has_zeros and rows.value.all())
    needed = ~(sparse | (options.gaps == "zero")) & (np.bincount(lane, parts.value) > 0)
    present = np.bincount(cell[part], needed[lane], len(sums))
    full = present == np.bincount(owner, needed, size)[sums.detector]
    counted, by_lane = np.bincount(owner, minlength=size), ~has_total
    most = np.zeros(size, dtype=np.int64)
    np.maximum.at(most, sums.detector, present.astype(np.int64))
    renamed = (np.bincount(sums.detector, full, size) == 0) & (most > 1)
    swapped = renamed[sums.detector] & (present == most[sums.detector])
    sums.lines.warn(
        swapped & by_lane, "took lanes that are never counted together for one, renamed"
    )
    full, counted = full | swapped, np.where(renamed, most, counted)
    short = by_lane & (counted < placed.lanes)[sums.detector]
    first = starts(sums.detector)
    sums.lines.warn(
        by_lane & first & np.isnan(placed.lanes)[sums.detector],
        "took lanes to be complete, as the network has no number",
    )
    if short.any():
        one = sums.detector[short.argmax()]
        example = (
            f"link {quoted(placed.labels[one])} has counts for {counted[one]} of its "
            f"{placed.lanes[one]:g} lanes"
        )
        if short.all():
            advice = f"If the network's number is wrong, give {setting('lanes', 'counted')}"
            raise NothingCountedError(
                f"no link has counts for all its lanes: {example}. {advice}",
                rows.path,
                int(sums.line[0]),
            )
        sums.lines.warn(short & first, f"left out counts that lack lanes: {example}")
    if not (has_total | (full & ~short)).any():
        cause = (
            "no interval has counts for all its lanes. If rows of 0 are left out, give "
            f"{setting('gaps', 'zero')}"
        )
        raise InputError(cause, rows.path)
    sums.lines.warn(by_lane & ~short & ~full, "left out intervals that lack a lane")
    absent = np.bincount(cell[part], minlength=len(sums)) < counted[sums.detector]
    if options.gaps != "zero":
        sums.lines.warn(by_lane & ~short & full & absent, "took a quiet lane without a row as 0")
    return full & ~short
