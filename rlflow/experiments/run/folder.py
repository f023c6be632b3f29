"""The run folder, which has its final name only once it is complete."""

import hashlib
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from rlflow.core import InputError

CHECKPOINTS = "checkpoints"
OWNER, LOCK = ".owner", ".lock"  # whose unfinished work a folder holds, and whether it is running
MODEL, FITTED = "model", f"{CHECKPOINTS}/fitted.json"  # a finished fit, and its record
FIT_FILES = (MODEL, "flows.csv")  # what nothing after the fit may cost
RENAME_PAUSES = (0.1, 0.4, 1.5)  # seconds; on Windows, a virus scanner may hold a new file open


def new_folder_name(label: str) -> Path:
    """An unused name under ``outputs/``."""
    stem = Path("outputs", f"{datetime.now():%Y%m%d-%H%M%S}-{label}")
    taken = stem.exists() or _partial(stem).exists()
    return stem.with_name(f"{stem.name}-{os.urandom(3).hex()}") if taken else stem


def unfinished_fit(label: str, continues: Callable[[Path], bool]) -> Path | None:
    """The name under ``outputs/`` of a run that stopped after its fit, if this one continues it."""
    for partial in sorted(Path("outputs").glob("[0-9]*-[0-9]*-*.partial"), reverse=True):
        out = partial.with_suffix("")
        if label in out.name and has_fit(partial) and not out.exists() and continues(partial):
            with suppress(OSError), FileLock(partial / LOCK, timeout=0):  # unless it is running
                return out
    return None


def has_fit(partial: Path) -> bool:
    return (partial / FITTED).is_file() and (partial / MODEL).is_dir()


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
    if os.path.ismount(out):  # as a container's volume is
        raise InputError(f"a run cannot replace a mount point. Give out={out / 'run'}", out)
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
    _rename(partial, out)
    shutil.rmtree(out / CHECKPOINTS, ignore_errors=True)
    for name in (OWNER, LOCK):
        (out / name).unlink(missing_ok=True)


def write_atomically(path: Path, data: bytes) -> None:
    """A kill leaves the old file or the new one, never half of one."""
    draft = path.with_name(f".{os.urandom(8).hex()}")  # only its owner could read a tempfile
    try:
        draft.write_bytes(data)
        _rename(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Yield a name to write a file or a folder under. It becomes ``path`` once it is on disk."""
    draft = _partial(path)
    try:
        yield draft
        for part in draft.iterdir() if draft.is_dir() else [draft]:
            with part.open("r+b") as file:
                os.fsync(file.fileno())
        _rename(draft, path)
    finally:
        _remove(draft)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _partial(out: Path) -> Path:
    return out.with_name(f"{out.name}.partial")


def _rename(old: Path, new: Path) -> None:
    for pause in RENAME_PAUSES:
        with suppress(PermissionError):
            old.replace(new)
            return
        time.sleep(pause)
    old.replace(new)


def _remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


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
            f"it holds the {'fitted model' if has_fit(partial) else 'checkpoints'} of a run with "
            "other settings or inputs. Repeat that command to resume it, or delete the folder",
            partial,
        )
    kept = (OWNER, LOCK, CHECKPOINTS, "config.yaml", *(FIT_FILES if has_fit(partial) else ()))
    for path in partial.iterdir():
        if path.name not in kept:
            _remove(path)
    write_atomically(owner, fingerprint.encode())
    (partial / CHECKPOINTS).mkdir(exist_ok=True)
    return lock
