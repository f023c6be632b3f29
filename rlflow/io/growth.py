"""Growth of the demand: one factor, or a table of a factor for each zone."""

from pathlib import Path

import numpy as np

from rlflow.core import InputError
from rlflow.core.scenario import Growth
from rlflow.core.zones import Zones
from rlflow.io.ids import refuse_repeats, require_ids
from rlflow.io.table.columns import read_columns

COLUMNS = {"zone_id": ("zone", "taz", "taz_id"), "growth": ("factor", "growth_factor")}


def read_growth(path: str | Path, zones: Zones) -> Growth:
    """Read ``zone_id,growth``. A zone without a row grows only by its trips with listed zones."""
    table = read_columns(path, list(COLUMNS), COLUMNS)
    if not len(table):
        raise InputError("the table has no rows, so nothing would grow", table.path)
    if not len(zones):
        cause = "the model has no zones. Fit it with data.zones=PATH, or give one factor for all"
        raise InputError(cause, table.path)
    listed = require_ids(table, "zone_id", zones.ids, "a zone of the model")
    refuse_repeats(table, listed, "zone_id")
    factors = table.amounts("growth")
    table.refuse(np.isnan(factors), lambda _: "growth is empty. For no growth, write 1")
    table.warn(zones.sizes[listed] == 0, "zones have no node, so their growth has no effect")
    table.note_unused(COLUMNS)
    place = np.full(len(zones) + 1, -1)
    place[listed] = np.arange(len(listed))
    return Growth(1.0, place[zones.zone_of_node], factors)
