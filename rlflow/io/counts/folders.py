"""Counts in several files, such as one for each site or month."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from rlflow.core import InputError
from rlflow.core.arrays import Floats, Ints
from rlflow.io.counts.distinct import firsts, texts
from rlflow.io.counts.records import PER_RECORD, CountRecords, Detectors
from rlflow.io.table.cells import quoted

TABLES = {".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".xml", ".vol"}


def count_files(path: Path) -> list[Path]:
    """The file itself, the tables in a folder, or the files that fit a pattern with ``*``."""
    if path.is_dir():
        found = [
            file for file in path.glob("[!.~]*") if TABLES & {x.lower() for x in file.suffixes}
        ]
    elif "*" in path.name and not path.exists():
        found = list(path.parent.glob(path.name))
    else:
        return [path]
    if not found:
        raise InputError("there is no table of counts here", path)
    return sorted(found)


def join_records(parts: list[CountRecords], path: Path) -> CountRecords:
    """The same station on the same links is one detector in all files."""
    for part in parts:
        if _kind(part) != _kind(parts[0]):
            raise InputError(
                f"this file has {_kind(part)}, but {parts[0].path} has {_kind(parts[0])}", part.path
            )
    detectors, numbers = _joined_detectors([part.detectors for part in parts])
    classes = tuple(dict.fromkeys(name for part in parts for name in part.classes))
    joined = _stacked(parts, numbers, detectors, classes, path)
    file = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    order = np.lexsort((np.nan_to_num(joined.begin - _shift(parts, file)), joined.detector))
    joined, file = joined.select(order), file[order]
    # Each file has a clock of its own that never goes back, so the local ones are compared.
    apart = joined.begin[1:] >= (joined.begin + np.nan_to_num(joined.duration, nan=1))[:-1] - 1e-3
    clash = (np.diff(joined.detector) == 0) & (np.diff(file) != 0) & ~apart
    if clash.any():
        i = int(clash.argmax())
        name = quoted(detectors.names[joined.detector[i]])
        cause = f"{name} is counted at the same time in {parts[file[i]].path}, row {joined.rows[i]}"
        raise InputError(cause, parts[file[i + 1]].path, int(joined.rows[i + 1]))
    joined = replace(joined, absolute=_onward(joined))
    outages = _stacked(
        [part.outages or part.select(order[:0]) for part in parts],
        numbers,
        detectors,
        classes,
        path,
    )
    reading = {
        "files": f"{len(parts)}, of which the first is {parts[0].path.name}",
        **parts[0].reading,
    }
    return replace(joined, outages=outages, reading=reading)


def _kind(part: CountRecords) -> str:
    times = "dates" if part.dated else "times of day" if part.timed else "no times"
    return times + " without a duration" * bool(np.isnan(part.duration[0]))


def _shift(parts: list[CountRecords], file: Ints) -> Floats:
    """What keeps each file's records in their own order, through a repeated hour."""
    behind = [
        part.begin - pd.Series(part.begin).groupby(part.detector).cummax().to_numpy()
        for part in parts
    ]
    return np.concatenate(behind)


def _onward(records: CountRecords) -> Floats:
    """The records' own clock, moved on wherever the next file's would go back."""
    ends = np.roll(records.absolute + np.nan_to_num(records.duration), 1)
    back = np.where(
        np.diff(records.detector, prepend=-1) == 0, np.fmax(ends - records.absolute, 0), 0
    )
    return records.absolute + pd.Series(back).groupby(records.detector).cumsum().to_numpy()


def _joined_detectors(all_of: list[Detectors]) -> tuple[Detectors, list[Ints]]:
    links, turns = (
        sp.vstack([getattr(one, name) for one in all_of], "csr") for name in ("links", "turns")
    )
    names, stations = (
        np.concatenate([getattr(one, name) for one in all_of]) for name in ("names", "stations")
    )
    counted = sp.hstack([links, turns], "csr")
    items = np.split(counted.indices, counted.indptr[1:-1])
    number = pd.factorize(
        texts(f"{sorted(x)} {station}" for x, station in zip(items, stations, strict=True))
    )[0]
    first = firsts(number)
    detectors = Detectors(
        sp.csr_array(links[first]), sp.csr_array(turns[first]), names[first], stations[first]
    )
    return detectors, np.split(number, np.cumsum([len(one) for one in all_of])[:-1])


def _stacked(
    parts: list[CountRecords],
    numbers: list[Ints],
    detectors: Detectors,
    classes: tuple[str, ...],
    path: Path,
) -> CountRecords:
    def widened(part: CountRecords, table: Floats | None) -> Floats:
        columns = pd.DataFrame(
            table, index=range(len(part)), columns=list(part.classes), dtype=float
        )
        return columns.reindex(columns=list(classes)).to_numpy()

    parts = [
        replace(
            part,
            detector=number[part.detector],
            by_class=widened(part, part.by_class),
            class_errors=widened(part, part.class_errors),
        )
        for part, number in zip(parts, numbers, strict=True)
    ]
    errors = None
    if any(part.std_error is not None for part in parts):
        errors = np.concatenate(
            [np.full(len(x), np.nan) if x.std_error is None else x.std_error for x in parts]
        )
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in (*PER_RECORD, "rows", "class_errors")
    }
    if errors is None:
        arrays["class_errors"] = None
    return replace(
        parts[0],
        path=path,
        detectors=detectors,
        classes=classes,
        std_error=errors,
        outages=None,
        **arrays,
    )
