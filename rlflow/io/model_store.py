"""The ``model/`` folder: ``model.json`` holds the structure, ``arrays.safetensors`` the numbers.

There is no pickle. Loading builds only the classes marked with ``core.stored.stored``.
"""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import safetensors.numpy
import scipy.sparse as sp
from numpy.typing import NDArray

from rlflow import __version__
from rlflow.core import InputError
from rlflow.core.stored import HOMES, STORED, stored_class

FORMAT_VERSION = 1
STRUCTURE, ARRAYS = "model.json", "arrays.safetensors"

Arrays = dict[str, NDArray[Any]]


def write_model(folder: Path, model: object, part: str = "") -> None:
    """Save a stored dataclass, with all that it holds. A ``part`` goes beside the model."""
    arrays: Arrays = {}
    tree = _encode(model, "model", arrays)
    data = safetensors.numpy.save(arrays)
    head = {"format_version": FORMAT_VERSION, "rlflow": __version__, "sha256": _digest(tree, data)}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / part_file(part, ARRAYS)).write_bytes(data)
    text = json.dumps({**head, "model": tree}, allow_nan=False)
    (folder / part_file(part, STRUCTURE)).write_text(text, "utf-8")


def part_file(part: str, name: str) -> str:
    """The file that a part has in place of the model's file of this name."""
    return part + Path(name).suffix if part else name


def read_model(folder: Path, part: str = "") -> Any:
    """Load a model, importing only the modules of the kinds that it holds."""
    path, arrays = folder / part_file(part, STRUCTURE), part_file(part, ARRAYS)
    try:
        saved = json.loads(path.read_text("utf-8"))
        if saved["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"the model has format version {saved['format_version']}, and this rlflow reads "
                f"up to {FORMAT_VERSION}. A newer rlflow saved it: upgrade to open it"
            )
        data = (folder / arrays).read_bytes()
        if _digest(saved["model"], data) != saved["sha256"]:
            raise InputError(f"the model is damaged: this file or {arrays} fails its checksum")
        return _decode(saved["model"], safetensors.numpy.load(data))
    except OSError as error:
        raise InputError(f"cannot read the model ({error.strerror})", error.filename) from None
    except InputError as error:
        raise InputError(error.cause, path) from None
    except (ValueError, KeyError, TypeError, safetensors.SafetensorError) as error:
        raise InputError(f"the model is damaged ({type(error).__name__}: {error})", path) from None


def _digest(tree: object, data: bytes) -> str:
    return hashlib.sha256(json.dumps(tree).encode() + data).hexdigest()


def _encode(value: Any, name: str, arrays: Arrays) -> Any:
    """JSON for a value. Every object in it has one tag, which says how to decode it."""

    def each(items: Mapping[Any, Any]) -> dict[str, Any]:
        return {key: _encode(item, f"{name}.{key}", arrays) for key, item in items.items()}

    match value:
        case np.generic():
            return _encode(value.item(), name, arrays)
        case float() if not np.isfinite(value):
            return {"float": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray() if value.dtype == object:
            return {"texts": value.tolist()}
        case np.ndarray():
            arrays[name] = np.array(value, order="C")
            return {"array": name}
        case sp.csr_array():
            parts = ("data", "indices", "indptr", "shape")
            return {"sparse": each({part: getattr(value, part) for part in parts})}
        case pd.DataFrame():
            return {"table": each({column: cells.to_numpy() for column, cells in value.items()})}
        case Mapping():
            return {"mapping": each(value)}
        case tuple() | list():
            tag = "tuple" if isinstance(value, tuple) else "list"
            return {tag: list(each(dict(enumerate(value))).values())}
    kinds = [kind for kind, cls in STORED.items() if cls is type(value)]
    if not kinds:
        raise TypeError(f"{name} is a {type(value).__name__}, which is not marked as stored")
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {"object": kinds[0], "fields": each(fields)}


def _decode(tree: Any, arrays: Arrays) -> Any:
    def each(items: Mapping[str, Any]) -> dict[str, Any]:
        return {key: _decode(item, arrays) for key, item in items.items()}

    match tree:
        case {"float": text}:
            return float(text)
        case {"texts": texts}:
            return np.array(texts, dtype=object)
        case {"array": name}:
            return arrays[name]
        case {"sparse": parts}:
            data, indices, indptr, shape = each(parts).values()
            matrix = sp.csr_array((data, indices, indptr), shape=shape)
            matrix.check_format()
            return matrix
        case {"table": columns}:
            return pd.DataFrame(each(columns))
        case {"mapping": items}:
            return each(items)
        case {"tuple": items}:
            return tuple(_decode(item, arrays) for item in items)
        case {"list": items}:
            return [_decode(item, arrays) for item in items]
        case {"object": kind, "fields": fields}:
            cls = stored_class(kind)
            if set(fields) - {field.name for field in dataclasses.fields(cls)}:
                maker = "rlflow" if kind in HOMES else "version of its plug-in"
                raise InputError(f"a newer {maker} saved this model's {kind!r}: upgrade to open it")
            return cls(**each(fields))
    return tree
