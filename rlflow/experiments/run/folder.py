"""The run folder, which has its final name only once it is complete."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from rlflow.core import InputError

CHECKPOINTS = "checkpoints"
OWNER, LOCK = ".owner", ".lock"  # whose unfinished work a folder holds, and whether it is running


def new_folder_name(label: str) -> Path:
    """An unused name under ``outputs/``."""
    stem = Path("outputs", f"{datetime.now():%Y%m%d-%H%M%S}-{label}")
    taken = stem.exists() or _partial(stem).exists()
    return stem.with_name(f"{stem.name}-{os.urandom(3).hex()}") if taken else stem


def refuse_if_used(out: Path) -> None:
    """A run never overwrites anything."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError("it exists and is not an empty folder. Choose another out=DIR", out)


@contextmanager
def staged_folder(
    out: Path, fingerprint: str, continues: Callable[[Path], bool] | None = None
) -> Iterator[Path]:
    """Yield ``OUT.partial``, and rename it to ``OUT`` if all goes well.

    The checkpoints of an interrupted run stay, for a later run with the same fingerprint, or
    one that ``continues`` the run in that folder all the same.
    """
    out = out.resolve()
    partial = _partial(out)
    lock = _claim(partial, fingerprint, continues)
    try:
        yield partial
        refuse_if_used(out)
    except BaseException:
        lock.release()
        if not _has_checkpoints(partial):
            shutil.rmtree(partial, ignore_errors=True)
        raise
    lock.release()  # Windows cannot rename a folder that holds an open file
    if out.exists():
        out.rmdir()
    partial.rename(out)
    shutil.rmtree(out / CHECKPOINTS)
    for name in (OWNER, LOCK):
        (out / name).unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes) -> None:
    """A kill leaves the old file or the new one, never half of one."""
    draft = path.with_name(f".{os.urandom(8).hex()}")  # only its owner could read a tempfile
    draft.write_bytes(data)
    draft.replace(path)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _partial(out: Path) -> Path:
    return out.with_name(f"{out.name}.partial")


def _has_checkpoints(partial: Path) -> bool:
    return any((partial / CHECKPOINTS).glob("[!.]*"))


def _claim(partial: Path, fingerprint: str, continues: Callable[[Path], bool] | None) -> FileLock:
    owner, lock = partial / OWNER, FileLock(partial / LOCK, timeout=0)
    try:
        partial.mkdir(parents=True, exist_ok=True)
        if not owner.exists() and any(path.name != LOCK for path in partial.iterdir()):
            raise InputError("the run would write here, but it holds other files", partial)
        lock.acquire()
    except Timeout:
        raise InputError("another run is writing to it. Choose another out=DIR", partial) from None
    except OSError as error:
        raise InputError(f"cannot write the run here ({error.strerror})", partial) from None
    another = _has_checkpoints(partial) and owner.read_text() != fingerprint
    if another and not (continues and continues(partial)):
        lock.release()
        raise InputError(
            "it holds the checkpoints of a run with other settings or inputs. "
            "Repeat that command to resume it, or delete the folder",
            partial,
        )
    owner.write_text(fingerprint)
    for path in partial.iterdir():
        if path.name not in (OWNER, LOCK, CHECKPOINTS):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    (partial / CHECKPOINTS).mkdir(exist_ok=True)
    return lock
