"""Imports the heavy libraries that only some formats need."""

import importlib
from pathlib import Path
from typing import Any

from rlflow.core import InputError

EXTRAS = {"h5py": "omx", "osmium": "osm", "pyogrio": "gis", "shapely": "gis", "pyarrow": "parquet"}


def install_advice(extra: str) -> str:
    """By path, since the package is on no index."""
    return f'In your clone of rlflow, run: pip install ".[{extra}]"'


def import_extra(module: str, path: Path) -> Any:
    """A module of an extra. If it is missing, the error names the install command."""
    library = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError:
        cause = f"this format needs the library {library}. {install_advice(EXTRAS[library])}"
        raise InputError(cause, path) from None
