"""The free columns of a table, as attributes of links or turns."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from rlflow.core.arrays import Floats, Texts
from rlflow.io.table import Table
from rlflow.io.table.cells import column_key
from rlflow.io.table.numbers import MISSING, is_number

# GMNS's names keep their underscores, however the header spells them.
GMNS_NAMES = {column_key(name): name for name in ("free_speed", "facility_type", "allowed_uses")}


def read_attributes(table: Table, structural: Collection[str]) -> pd.DataFrame:
    """Every other column that has a value: as numbers if all its cells are, else as text."""
    columns = {
        GMNS_NAMES.get(column_key(name), name): _values(table, name)
        for name in table.others(structural)
        if any(table.text(name))
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def _values(table: Table, name: str) -> Floats | Texts:
    texts = table.text(name)
    if name == "length":
        return table.amounts(name)
    if name == "name" or name.endswith("_id"):
        return texts
    codes, distinct = pd.factorize(texts)
    words = np.array([not is_number(text) for text in distinct])[codes]
    numbers = ~words & np.array([text.lower() not in MISSING for text in distinct])[codes]
    if numbers.any() and not words.any():
        return table.numbers(name)
    if numbers.sum() >= words.sum():
        table.warn(words, f"{name} is kept as text, because some of its cells are not numbers")
    return texts
