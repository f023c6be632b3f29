"""GMNS's groups of uses, and the letters that AequilibraE's exports have for them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core.uses import ALLOWED_USES, uses_of
from rlflow.io.roads.uses import spelt_out
from rlflow.io.table import read_table


def mode_letters(files: Mapping[str, Path]) -> dict[str, str]:
    """The use that each letter stands for. Only AequilibraE's ``use_definition`` has them."""
    if "use_definition" not in files:
        return {}
    table = read_table(files["use_definition"])
    if "mode_id" not in table or "use" not in table:
        return {}
    return dict(zip(table.text("mode_id"), table.text("use"), strict=True))


def use_groups(files: Mapping[str, Path]) -> dict[str, list[str]]:
    """The members of each group, in lower case."""
    if "use_group" not in files:
        return {}
    table = read_table(files["use_group"], ["use_group", "uses"])
    rows = zip(table.text("use_group"), table.text("uses"), strict=True)
    return {group.lower(): _listed(uses) for group, uses in rows if uses_of(group) != {"all"}}


def with_members(
    attributes: pd.DataFrame, groups: Mapping[str, list[str]], letters: dict[str, str]
) -> pd.DataFrame:
    """``allowed_uses`` with its groups and letters written out, so that it stands alone."""
    if ALLOWED_USES not in attributes or attributes[ALLOWED_USES].dtype == np.float64:
        return attributes
    texts = spelt_out(attributes[ALLOWED_USES].fillna(""), letters)
    grouped = [text for text in texts.unique() if not set(_listed(text)).isdisjoint(groups)]
    texts = texts.replace({text: _members(text, groups) for text in grouped})
    return attributes.assign(**{ALLOWED_USES: texts})


def _listed(text: str) -> list[str]:
    return [use for part in text.lower().replace(";", ",").split(",") if (use := part.strip())]


def _members(text: str, groups: Mapping[str, list[str]]) -> str:
    """Groups may hold groups. One that holds itself is also a use."""
    uses = _listed(text)
    for use in uses:  # grows as it goes
        uses += [member for member in groups.get(use, ()) if member not in uses]
    return ",".join(use for use in uses if use in groups.get(use, [use])) or "none"
