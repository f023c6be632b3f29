"""Array types and the small operations on ragged arrays that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rlflow.core.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]  # Python strings, so that one long id does not widen them all


def freeze(owner: object, name: str, dtype: DTypeLike, shape: tuple[int | None, ...]) -> None:
    """Replace a frozen dataclass's field by a checked, read-only array. ``None`` stays ``None``.

    A ``None`` in ``shape`` allows any size.
    """
    value = getattr(owner, name)
    if value is None:
        return
    label = f"{type(owner).__name__}.{name}"
    array: NDArray[Any]
    if dtype is object:
        array = np.fromiter(map(str, value), dtype=object)
    else:
        given = np.asarray(value)
        if dtype is np.int64 and given.size and given.dtype.kind not in "iu":
            raise InputError(f"{label} must hold integers, got {given.dtype}")
        array = np.array(given, dtype=dtype, copy=True if given.flags.writeable else None)
    sizes_fit = all(want in (None, got) for want, got in zip(shape, array.shape, strict=False))
    if array.ndim != len(shape) or not sizes_fit:
        raise InputError(f"{label} must have shape {shape}, got {array.shape}")
    array.flags.writeable = False
    object.__setattr__(owner, name, array)


def check_indices(label: str, indices: Ints, size: int) -> None:
    """Refuse an index outside ``range(size)``."""
    bad = np.flatnonzero((indices < 0) | (indices >= size))
    if bad.size:
        raise InputError(f"{label}[{bad[0]}] is {indices[bad[0]]}, outside 0 to {size - 1}")


def check_non_negative(label: str, values: Floats) -> None:
    """Refuse a negative, infinite or missing value."""
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if bad.size:
        raise InputError(f"{label}[{bad[0]}] is {values[bad[0]]}, but must be finite and 0 or more")


def offsets(sizes: ArrayLike) -> Ints:
    """The CSR pointer of groups with these sizes."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """``arange(start, start + size)`` for each pair, joined."""
    ptr = offsets(sizes)
    return np.repeat(starts - ptr[:-1], sizes) + np.arange(ptr[-1])


def sum_by(index: Ints, weights: Floats, size: int) -> Floats:
    """The sum of ``weights`` for each value of ``index`` in ``range(size)``."""
    return np.bincount(index, weights, size).astype(np.float64, copy=False)


def sum_by_pair(first: Ints, second: Ints, weights: Floats) -> tuple[Ints, Ints, Floats, Ints]:
    """The distinct pairs in sorted order, the sum of ``weights`` for each, and each row's pair."""
    size = int(second.max(initial=0)) + 1
    keys, pair = np.unique(first * size + second, return_inverse=True)
    return keys // size, keys % size, sum_by(pair, weights, len(keys)), pair


def piece_ids(ids: Texts, trip: Ints) -> Texts:
    """The pieces of trip ``t`` are ``t#1``, ``t#2`` and so on. A whole trip keeps its id."""
    names = ids[trip]
    number = np.arange(len(trip)) - np.searchsorted(trip, trip) + 1
    for piece in np.flatnonzero(np.bincount(trip)[trip] > 1):
        names[piece] += f"#{number[piece]}"
    return names
