"""What a zero or a gap means: a dead detector, an empty road, or a row that was left out."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.arrays import Bools, Floats, Ints
from rlflow.core.periods import DAY
from rlflow.io.counts.records import CountRecords
from rlflow.io.counts.rows import starts
from rlflow.io.table.records import check_cells

UNMISSABLE = 50  # vehicles. Where so many are expected, none is no accident


def dead(series: Ints, begin: Floats, duration: Floats, value: Floats) -> Bools:
    """The runs of zeros that take in a whole day of a lane that is busy on others.

    Rows are sorted by series and time. A day is whole if it has half the series' usual hours.
    """
    zero = value == 0
    if not zero.any():
        return zero
    new_day = starts(series, begin // DAY)
    day, owner = np.cumsum(new_day) - 1, series[new_day]
    total, hours = np.bincount(day, value), np.bincount(day, duration)
    size, alive = series.max() + 1, total > 0
    days = np.maximum(np.bincount(owner, alive, size), 1)
    usual_total, usual_hours = (np.bincount(owner, x * alive, size) / days for x in (total, hours))
    silent = ~alive & (usual_total[owner] >= UNMISSABLE) & (hours >= usual_hours[owner] / 2)
    run = np.cumsum(starts(series, zero)) - 1
    # An outage from noon to noon leaves no date empty.
    long = np.bincount(run, duration)[run] >= DAY
    return zero & (
        (np.bincount(run, silent[day]) > 0)[run] | (long & (usual_total >= UNMISSABLE)[series])
    )


def with_zeros(records: CountRecords) -> CountRecords:
    """A record of 0 for each interval that has none, in the hours and on the days with counts."""
    if not records.timed or np.isnan(records.duration[0]):
        return records
    length = records.duration[0]
    if (records.duration != length).any() or ((records.begin - records.begin[0]) % length).any():
        raise InputError("gaps can be zero only where all intervals have one length", records.path)
    clock, day = records.begin % DAY, records.begin // DAY
    slots = np.arange(clock.min(), clock.max() + 1, length)
    first = np.flatnonzero(starts(records.detector, day))
    check_cells(len(first) * len(slots), records.path)
    index = np.repeat(first, len(slots))
    begin = DAY * day[index] + np.tile(slots, len(first))
    listed = [records] if records.outages is None else [records, records.outages]
    taken = pd.MultiIndex.from_arrays(
        [np.concatenate([getattr(one, name) for one in listed]) for name in ("detector", "begin")]
    )
    absent = ~pd.MultiIndex.from_arrays([records.detector[index], begin]).isin(taken)
    both = records.select(np.concatenate([np.arange(len(records)), index[absent]]))
    shift = np.concatenate([np.zeros(len(records)), begin[absent]]) - np.where(
        new := np.arange(len(both)) >= len(records), both.begin, 0
    )
    both = replace(
        both,
        begin=both.begin + shift,
        absolute=both.absolute + shift,
        vehicles=both.vehicles * ~new,
        by_class=both.by_class * ~new[:, None],
    )
    if both.std_error is not None:
        both = replace(both, std_error=both.std_error * ~new)
    return both.select(np.lexsort((both.absolute, both.detector)))


def note_oddities(records: CountRecords, network: Network) -> None:
    """Warn of detectors that are kept, but look wrong."""
    first = starts(records.detector)
    series, values = np.cumsum(first) - 1, records.vehicles
    total, sizes = np.bincount(series, values), np.bincount(series)
    days = np.bincount(series, records.duration) / DAY
    heads = records.select(first)
    heads.warn(
        (total == 0) & (sizes > 1) & (days >= 1),
        "kept detectors that count 0 for whole days, and nothing else. Were they working?",
    )
    rises = np.bincount(series, ~first & (values > np.roll(values, 1)))
    falls = np.bincount(series, ~first & (values < np.roll(values, 1)))
    heads.warn(
        (rises >= 18) & (falls <= days) & (falls < 0.05 * rises) & (days >= 1),
        "the counts of detectors only rise, but were added up. Are they running totals?",
    )
    detectors, index = records.detectors, heads.detector
    links = detectors.links[index]
    alone = np.flatnonzero(np.diff(links.indptr) == 1)
    link, heads = links.indices[links.indptr[alone]], heads.select(alone)
    heads.warn(pd.Index(link).duplicated(), "kept a second station's count of the same link")
    if network.nodes is not None:  # a total of both directions, written beside each
        stations, tail, head = (
            detectors.stations[heads.detector],
            network.nodes.tail[link],
            network.nodes.head[link],
        )
        along, against = (
            pd.MultiIndex.from_arrays([stations, total[alone], *ends])
            for ends in ((tail, head), (head, tail))
        )
        heads.warn(
            along.isin(against) & (tail != head) & (stations != "") & (total[alone] > 0),
            "rows give one station's same count to two opposite links, and each link got "
            "all of it. "
            "If it is the total of both directions, give the two rows one name in a column group",
        )
