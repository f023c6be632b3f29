"""Saving and loading fitted models."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from rlflow.core import InputError
from rlflow.core.flows import FlowUnit
from rlflow.core.plugins import import_path
from rlflow.core.profiles import Profiles
from rlflow.core.protocols import Model
from rlflow.io.model_store import ARRAYS, STRUCTURE, part_file, read_model, write_model


def save_model(model: Model, folder: str | Path) -> None:
    """Write a model, with its network, to a folder."""
    write_model(Path(folder), model)


def model_folder(path: str | Path) -> Path:
    """The folder with the model's files, given that folder or its run."""
    path = Path(path).expanduser()
    for folder in (path / "model", path):
        if (folder / STRUCTURE).is_file():
            return folder
    if path.name and (path.with_name(f"{path.name}.partial") / "model" / STRUCTURE).is_file():
        raise InputError(f"the run is unfinished. Its model opens as {path}.partial", path)
    cause = "it holds no model" if path.exists() else "there is no such folder"
    raise InputError(f"{cause}. Give the folder of a finished rlflow fit", path)


def load_model(path: str | Path, plugins: Sequence[str] = ()) -> Model:
    """Open the model of a run. It needs none of the run's input files.

    ``plugins`` are the modules that define its classes, where no entry point declares them.
    """
    folder = model_folder(path)
    for module in plugins:
        import_path(module)
    return read_model(folder)


def save_profiles(profiles: Profiles, folder: str | Path) -> None:
    """Write a model's periods and classes into its folder."""
    _add_part(Path(folder), profiles, "profiles")


def _add_part(folder: Path, value: object, part: str) -> None:
    """Half a part would spoil a saved model. Its structure goes last, since readers look for it."""
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=folder.parent) as draft:
        write_model(Path(draft), value, part)
        for name in (ARRAYS, STRUCTURE):
            Path(draft, part_file(part, name)).replace(folder / part_file(part, name))


def load_profiles(path: str | Path) -> Profiles | None:
    """The periods and classes of a run's model, or ``None`` if it was fitted without ``by``."""
    folder = model_folder(path)
    there = (folder / part_file("profiles", STRUCTURE)).is_file()
    return read_model(folder, "profiles") if there else None


def save_unit(unit: FlowUnit, folder: Path) -> None:
    """Keep what the model's flows mean, if that is known."""
    if unit != FlowUnit():
        _add_part(folder, unit, "unit")


def load_unit(path: str | Path) -> FlowUnit:
    """What the flows of a run's model mean."""
    folder = model_folder(path)
    there = (folder / part_file("unit", STRUCTURE)).is_file()
    return read_model(folder, "unit") if there else FlowUnit()
