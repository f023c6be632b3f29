"""The Open Matrix format: HDF5, with matrices under /data and zone numbers under /lookup."""

import io
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rlflow.core import InputError
from rlflow.core.arrays import Floats, Texts
from rlflow.io.extras import import_extra
from rlflow.io.ids import without_zero_fraction

logger = logging.getLogger(__name__)

HDF5 = b"\x89HDF\r\n\x1a\n"
MAX_ZONES = 10_000


def read_omx(data: bytes, path: Path, wanted: str | None) -> tuple[Texts, Floats]:
    """The zones' ids, and the sum of the wanted matrices, whose names are joined by ``+``."""
    h5py = import_extra("h5py", path)

    def arrays(file: Any, group: str, dimensions: int) -> dict[str, Any]:
        names = file.get(group, {})
        own = (n for n in names if isinstance(names.get(n, getlink=True), h5py.HardLink))
        found = {name: names[name] for name in own if isinstance(names[name], h5py.Dataset)}
        return {n: x for n, x in found.items() if x.ndim == dimensions and not x.external}

    try:
        with h5py.File(io.BytesIO(data)) as file:
            matrices = arrays(file, "data", 2)
            chosen = {name: matrices[name] for name in choose(list(matrices), wanted, path)}
            size = next(iter(chosen.values())).shape[0]
            if size > MAX_ZONES:
                raise InputError(f"there are {size:,} zones, and the limit is {MAX_ZONES:,}", path)
            ids = _zone_ids(arrays(file, "lookup", 1), size, path)
            return ids, sum(_cells(x, name, ids, path) for name, x in chosen.items())  # type: ignore[return-value]
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise InputError(f"the OMX file is truncated or damaged: {error}", path) from None


def choose(names: list[str], wanted: str | None, path: Path) -> list[str]:
    """Which of a file's named matrices to add up. Of several, none is taken unasked."""
    if not names:
        raise InputError("the file holds no matrix", path)
    if wanted is None and len(names) == 1:
        return names
    spelt = {name.lower(): name for name in names}
    parts = [wanted] if wanted in names else (wanted or "").split("+")
    chosen = [part if part in names else spelt.get(part.strip().lower()) for part in parts]
    if None in chosen:
        fault = f"there are {len(names)} matrices" if wanted is None else f"{wanted!r} is no matrix"
        advice = f"choose with data.matrix={names[0]}"
        if len(names) > 1:
            advice += f", or add some up with data.matrix={names[0]}+{names[1]}"
        raise InputError(f"{fault}. The file has {', '.join(names[:20])}: {advice}", path)
    return list(dict.fromkeys(map(str, chosen)))


def _cells(matrix: Any, name: str, ids: Texts, path: Path) -> Floats:
    if matrix.shape != (len(ids), len(ids)):
        raise InputError(f"the matrix {name} has the shape {matrix.shape}, and is not square", path)
    values = np.asarray(matrix[()], dtype=np.float64)
    if "NA" in matrix.attrs:
        values[values == np.ravel(matrix.attrs["NA"]).astype(np.float64)[0]] = np.nan
    if (bad := np.argwhere((values < 0) | np.isinf(values))).size:
        origin, destination = bad[0]
        raise InputError(
            f"{name} from zone {ids[origin]} to zone {ids[destination]} is "
            f"{values[origin, destination]}, but must be finite and not negative",
            path,
        )
    if empty := np.isnan(values).sum():
        logger.warning("%s: left out %d cells of %s that have no value", path, empty, name)
    return np.nan_to_num(values)


def _zone_ids(lookups: dict[str, Any], size: int, path: Path) -> Texts:
    """A lookup with repeats, such as each zone's district, names no zones."""
    found: dict[str, tuple[str, ...]] = {}
    for name, lookup in lookups.items():
        if lookup.shape == (size,):
            items = (x.decode() if isinstance(x, bytes) else str(x) for x in lookup[()].tolist())
            ids = tuple(without_zero_fraction(item.strip()) for item in items)
            found |= {name: ids} if len(set(ids)) == size else {}
    if not found:
        logger.warning("%s: no lookup names the zones, so they are numbered from 1", path)
        return np.arange(1, size + 1).astype(str).astype(object)
    usual = {
        n: x for n, x in found.items() if re.match(r"(zones?|taz)_?(ids?|no|num.*)?$|no$", n, re.I)
    }
    if len(choices := set((usual or found).values())) > 1:
        cause = f"the lookups {', '.join(found)} all could name the zones. Call one of them zone_id"
        raise InputError(cause, path)
    return np.array(choices.pop(), dtype=object)


def write_omx(path: Path, ids: Texts, matrices: Mapping[str, Floats]) -> None:
    """Write version 0.2. The lookup ``zone_id`` holds integers if every id is one."""
    h5py = import_extra("h5py", path)
    numbered = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", one) for one in ids)
    lookup = ids.astype(np.int32) if numbered else np.array([one.encode() for one in ids])
    try:
        with h5py.File(path, "w") as file:
            file.attrs["OMX_VERSION"] = np.bytes_("0.2")
            file.attrs["SHAPE"] = np.array([len(ids), len(ids)], dtype=np.int32)
            for name, values in matrices.items():
                file.create_dataset(f"data/{name}", data=values, chunks=True, compression=1)
            file.create_dataset("lookup/zone_id", data=lookup)
    except OSError as error:
        raise InputError(f"the file cannot be written: {error}", path) from None
