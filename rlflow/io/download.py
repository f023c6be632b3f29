"""Public files, downloaded on first use from a pinned address and checked by SHA-256."""

import os
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path

import pooch
from filelock import FileLock

from rlflow.core import InputError

HOST = "https://raw.githubusercontent.com"
# The checksum of each file that this process has used. Readers cache, so one fetch may serve many.
FETCHED: dict[str, str] = {}


@dataclass(frozen=True)
class PublicFile:
    """Where a file is published, and what it must contain."""

    url: str
    sha256: str


@cache
def registry() -> dict[str, PublicFile]:
    """Every file that can be fetched, by its path in the cache."""
    sources = tomllib.loads(
        resources.files("rlflow.io").joinpath("download.toml").read_text("utf-8")
    )
    return {
        f"{folder}/{path}": PublicFile(
            f"{HOST}/{source['repository']}/{source['commit']}/{path}", sha256
        )
        for folder, source in sources.items()
        for path, sha256 in source["files"].items()
    }


def cache_folder() -> Path:
    """``RLFLOW_DATA``, else the user's cache folder."""
    return Path(os.environ.get("RLFLOW_DATA") or pooch.os_cache("rlflow")).expanduser().absolute()


def fetch(name: str) -> Path:
    """The checked local copy of a file of the registry.

    Nothing is written when the file is there, so the cache may be read-only.
    """
    if name not in registry():
        raise InputError(f"{name!r} is not one of the public files that rlflow can download")
    public, path = registry()[name], cache_folder() / name
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(f"{path}.lock"):
                if not path.exists():  # a parallel job may have held the lock
                    _download(public, path)
        found = pooch.file_hash(str(path))
    except OSError as error:
        raise InputError(
            f"cannot use the data cache ({error.strerror}). "
            "Set RLFLOW_DATA to a folder that you can write to",
            path,
        ) from error
    if found != public.sha256:
        raise InputError(
            f"its SHA-256 checksum is {found}, but the published file has {public.sha256}. "
            "Delete it, and it is downloaded again",
            path,
        )
    FETCHED[str(path)] = found
    return path


def _download(public: PublicFile, path: Path) -> None:
    """pooch moves the file into place only once it is whole and its checksum is right."""
    try:
        pooch.retrieve(public.url, f"sha256:{public.sha256}", path.name, path.parent)
    except OSError as error:  # the errors of requests are among these
        raise InputError(
            f"not in the cache, and the download failed ({error.strerror or type(error).__name__})."
            f" Check the connection, or save {public.url} under this name",
            path,
        ) from error
    except ValueError as error:
        raise InputError(
            f"the download of {public.url} has the wrong SHA-256 checksum, and was discarded. "
            "A proxy may have changed it",
            path,
        ) from error
