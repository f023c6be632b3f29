"""A finished fit, which is saved at once and outlives whatever fails after it."""

import json
import logging
import time
from collections.abc import Callable

from rlflow.core.protocols import Model
from rlflow.experiments.models import load_model, save_model
from rlflow.experiments.run import folder
from rlflow.experiments.run.job import Run
from rlflow.experiments.run.notes import collected_notes

logger = logging.getLogger(__name__)


def fit_once(run: Run, fit: Callable[[], Model]) -> tuple[Model, float]:
    """The model and the seconds that its fit took, in this run or the unfinished one before it."""
    if folder.has_fit(run.folder):
        return _recall(run)
    began = time.perf_counter()
    with collected_notes() as notes:
        model = fit()
    seconds = time.perf_counter() - began
    record = {"seconds": seconds, "notes": notes, "curves": run.monitor.curves}
    try:
        _keep(run, model, record)
    except KeyboardInterrupt:  # hours of work are worth another moment
        _keep(run, model, record)
        raise
    return model, seconds


def _keep(run: Run, model: Model, record: dict[str, object]) -> None:
    if not folder.has_fit(run.folder):
        with folder.drafted(run.folder / folder.MODEL) as draft:
            save_model(model, draft)
            folder.write_atomically(run.folder / folder.FITTED, json.dumps(record).encode())


def _recall(run: Run) -> tuple[Model, float]:
    """The fit's notes and curves come again, so that the report and W&B lack nothing."""
    record = json.loads((run.folder / folder.FITTED).read_bytes())
    model = load_model(run.folder / folder.MODEL)
    logger.info("the fit had finished in an earlier run, so its model is used without a new fit")
    for note, level in record["notes"].items():
        logger.log(level, "%s", note)
    for step, values in record["curves"]:
        run.monitor.log(step, values)
    return model, record["seconds"]
