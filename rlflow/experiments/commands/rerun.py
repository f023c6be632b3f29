"""``rlflow rerun``: what a run's folder records, and how its repetition differs."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rlflow.core import InputError
from rlflow.experiments.run.folder import checksum
from rlflow.experiments.run.job import Job, Result, flatten, versions
from rlflow.experiments.run.provenance import NOT_SETTINGS
from rlflow.experiments.sweep.folder import RECORD
from rlflow.experiments.sweep.gather import read_record
from rlflow.io import write_table
from rlflow.report.page import Section

CHANGES = "rerun.csv"

logger = logging.getLogger(__name__)


@dataclass
class Rerun(Job):
    """What ``--cfg job`` lists without a run. With one, the job is that of the run's command."""

    run: str | None = None  # the folder of any command's run


class Discrepancy(NamedTuple):
    kind: str  # version, input, setting or result
    name: str
    before: str  # empty where there was none
    now: str


@dataclass(frozen=True)
class RecordedRun:
    """An earlier run, of this release or an older one."""

    folder: Path
    config: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> "RecordedRun":
        if (folder / RECORD).is_file():
            raise InputError(f"it is a sweep. Name one of its jobs: run={folder / '0'}", folder)
        path = folder / "config.yaml"
        if not path.is_file():
            raise InputError("it has no config.yaml" if folder.is_dir() else "no such run", folder)
        config = read_record(path)
        parts = [config.setdefault(name, {}) for name in NOT_SETTINGS]
        if "command" not in config or not all(isinstance(part, dict) for part in parts):
            raise InputError("it is damaged, or is not from a run of rlflow", path)
        return cls(folder.absolute(), config)

    @property
    def settings(self) -> dict[str, Any]:
        return {key: x for key, x in self.config.items() if key not in ("command", *NOT_SETTINGS)}

    def directory(self) -> Path:
        """Where its relative paths start: the place that holds most of those inputs unchanged.

        A project may have moved, and the first release did not record its directory.
        """
        inputs = {key: x for key, x in self.config["inputs"].items() if not Path(key).is_absolute()}
        recorded = Path(self.config["origin"].get("directory", Path.cwd()))
        places = [place for place in (recorded, Path.cwd(), *self.folder.parents) if place.is_dir()]

        def found(place: Path) -> tuple[int, int]:
            there = [name for name in inputs if (place / name).is_file()]
            return len(there), sum(checksum(place / name) == inputs[name] for name in there)

        if not inputs:
            return places[0]
        # Where it ran, a changed file is the user's change, and not a reason to use an old copy.
        ran_there = "directory" in self.config["origin"] and found(recorded)[0] == len(inputs)
        return recorded if ran_there else max(dict.fromkeys(places), key=found)

    def warn_of_changes(self) -> None:
        """Before the work, in the run's ``directory``."""
        for _, name, before, now in self._versions():
            logger.warning("the version of %s has changed: %s, and now %s", name, before, now)
        if "rlflow-source" not in self.config["versions"]:
            logger.warning("an earlier version of rlflow made this run, so results may differ")
        for name, before in self.config["inputs"].items():
            if Path(name).is_file() and checksum(Path(name)) != before:
                logger.warning("the input %s has changed since the run", name)

    def compared(self, result: Result) -> Result:
        """Write the differences into the new run's folder, and put them first in its summary."""
        new = RecordedRun.open(result.folder)
        tables = sorted({path.name for path in self.folder.glob("*.csv")} - {CHANGES})
        causes = [*self._versions(), *self._inputs(new), *self._settings(new)]
        results = [change for name in tables for change in self._table(name, new)]
        table = pd.DataFrame([*causes, *results], columns=Discrepancy._fields)
        write_table(result.folder / CHANGES, table)
        same = [name for name in tables if name not in {change.name for change in results}]
        text = f"Identical: {', '.join(same)}. " if same else ""
        if not causes:
            text += "No input, setting or recorded version has changed."
        shown = table.map(lambda cell: cell[:12] if _is_checksum(cell) else cell)
        section = Section(f"Against {self.folder.name}", text, table=shown if len(table) else None)
        page = replace(result.page, summary=[section, *result.page.summary])
        return replace(result, page=page)

    def _versions(self) -> Iterator[Discrepancy]:
        now = versions()
        for name, before in self.config["versions"].items():
            if now.get(name) != str(before):
                yield Discrepancy("version", name, str(before), now.get(name, "none"))

    def _inputs(self, new: "RecordedRun") -> Iterator[Discrepancy]:
        """A file that has only moved, as with another ``RLFLOW_DATA``, is no change."""
        before, now = self.config["inputs"], new.config["inputs"]
        for name in before | now:
            then, today = before.get(name), now.get(name)
            moved = (today is None and then in now.values()) or (
                then is None and today in before.values()
            )
            if then != today and not moved:
                yield Discrepancy("input", name, then or "", today or "")

    def _settings(self, new: "RecordedRun") -> Iterator[Discrepancy]:
        now = flatten(new.settings)
        for name, before in flatten(self.settings).items():
            if now.get(name, before) != before:
                yield Discrepancy("setting", name, str(before), str(now[name]))

    def _table(self, name: str, new: "RecordedRun") -> Iterator[Discrepancy]:
        """A later release may add columns, so only those of the earlier table are compared."""
        if not (new.folder / name).is_file():
            yield Discrepancy("result", name, "written", "")
        elif checksum(self.folder / name) != checksum(new.folder / name):
            before, now = (
                pd.read_csv(run.folder / name, dtype=str, keep_default_na=False)
                for run in (self, new)
            )
            if len(before) != len(now):
                yield Discrepancy("result", name, f"{len(before):,} rows", f"{len(now):,} rows")
            elif rows := int((now.reindex(columns=before.columns) != before).any(axis=1).sum()):
                yield Discrepancy("result", name, f"{len(now):,} rows", f"{rows:,} of them differ")


def _is_checksum(text: str) -> bool:
    return len(text) == 64 and set(text) <= set("0123456789abcdef")
