"""Tells a total from the lanes or classes that it adds up."""

import logging
import re

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats, Ints, Texts
from rlflow.io.counts.names import CLASS, NOT_MOTOR, names_a_total
from rlflow.io.table import Table
from rlflow.io.table.cells import column_name, quoted

logger = logging.getLogger(__name__)

MOST_LABELS = 14  # whose every subset is tried
PROOFS = 5  # different round rows that must add up, where a label's name speaks for a part
DERIVED = re.compile(r"%|\b(percent|percentage|share|anteil|speed|pcus?|pce|pkw-e)\b")
SUM_WORD = re.compile(r"(^|_)(all|total|sum|gesamt|summe)(_|$)")


def totals_among(
    lines: Table, what: str, names: Texts, label: Ints, cell: Ints, owner: Ints, value: Floats
) -> tuple[Bools, Bools]:
    """Which rows are the total of their cell, and which the subtotal of some of its rows.

    Args:
        lines: the rows' places in the file.
        what: ``lane`` or ``class``.
        names: the text of each label.
        label: each row's lane or class.
        cell: the rows with one number count the same traffic. They stand together.
        owner: each row's detector.
        value: each row's vehicles.
    """
    named = np.array([names_a_total(name) for name in names])
    blank = (names == "")[label]
    is_total = named[label]
    derived = np.array([bool(DERIVED.search(name)) for name in names])[label]
    derived &= (np.bincount(cell, ~derived) > 0)[cell]
    lines.warn(derived, f"did not add rows whose {what} is a share, a speed or car units")
    value = np.where(derived, 0, value)
    parts = np.bincount(cell, np.where(is_total | blank, 0, value))
    if blank.any():  # the total, or else the vehicles that were not classified
        size, listed = owner.max() + 1, np.bincount(cell, is_total) > 0
        own, others = (
            np.bincount(owner[blank], x, size) for x in (value[blank], parts[cell[blank]])
        )
        is_total = is_total | (blank & (own >= 0.98 * others)[owner] & ~listed[cell])
        lines.warn(
            blank & ~is_total, f"added rows with no {what} to the others, as they are no total"
        )
    open_cell = (np.bincount(cell, is_total) == 0)[cell]
    sums, subtotals = np.zeros((2, len(names)), dtype=bool)
    if open_cell.any():
        sums, subtotals = _sums(lines, what, names, *(x[open_cell] for x in (label, cell, value)))
    is_total = is_total | (sums[label] & open_cell)
    is_total = _first_in_cell(is_total, cell)
    spare = ((subtotals | named | sums)[label] | derived) & ~is_total
    motor = np.array([not NOT_MOTOR.search(name) for name in names])[label] & ~is_total & ~spare
    largest = np.zeros(cell[-1] + 1)
    np.maximum.at(largest, cell[motor], value[motor])
    too_small = is_total & (value < largest[cell])
    lines.warn(too_small, f"left out totals that are less than one {what} beside them")
    is_total, spare = is_total & ~too_small, spare | too_small
    beside = is_total & (np.bincount(cell)[cell] > 1)
    parts = np.bincount(cell, motor * value)[cell]
    if beside.any():
        message = "%s: %d totals were used in the place of the rows by %s beside them"
        logger.info(message, lines.path, beside.sum(), what)
    lines.warn(beside & (value < 0.98 * parts - 3), f"used totals that are below the sum by {what}")
    return is_total, spare


def _first_in_cell(marked: Bools, cell: Ints) -> Bools:
    index = np.flatnonzero(marked)
    marked = marked.copy()
    marked[index[1:][cell[index][1:] == cell[index][:-1]]] = False
    return marked


def _sums(
    lines: Table, what: str, names: Texts, label: Ints, cell: Ints, value: Floats
) -> tuple[Bools, Bools]:
    """The labels that equal the sum of all others, and those that equal the sum of some."""
    rest = np.bincount(cell, value)[cell] - value
    filled = np.bincount(cell, value > 0)[cell] - (value > 0)
    rounding = np.where(value > 200, filled // 2, 0) + 1e-6 + 1e-3 * value * (value > 2000)
    equal, beside = np.abs(value - rest) <= rounding, rest > 0
    size = len(names)
    agrees = np.bincount(label, equal & beside, size) >= 0.9 * np.bincount(label, beside, size)
    proof = equal & (filled > 1) & (value >= 10) & agrees[label]
    seen = pd.DataFrame({"label": label[proof], "value": value[proof]}).drop_duplicates()
    # Round figures add up by chance more often.
    proofs = np.bincount(seen["label"], np.where(seen["value"] % 50 == 0, 1, PROOFS - 1), size)
    part_like = np.array([_names_a_part(name) for name in names])
    sums = proofs >= np.where(part_like, PROOFS, 1)
    for name in names[sums]:
        message = "%s: the %s %s equals the sum of the others, and was taken as their total"
        logger.warning(message, lines.path, what, quoted(name))
    for name in names[~sums & (proofs > 0)]:
        message = (
            "%s: the %s %s equals the sum of the others, but was added to them. Is it a total?"
        )
        logger.warning(message, lines.path, what, quoted(name))
    subtotals = np.zeros(size, dtype=bool)
    if what == "class" and 3 < size <= MOST_LABELS and not sums.any():
        subtotals = _subtotals(lines, names, label, cell, value)
    return sums, subtotals


def _names_a_part(name: str) -> bool:
    plain = column_name(name)
    return not SUM_WORD.search(plain) and bool(re.search(r"\d|^$", plain) or CLASS.fullmatch(plain))


def _subtotals(lines: Table, names: Texts, label: Ints, cell: Ints, value: Floats) -> Bools:
    """Such as all lorries, beside cars, rigid lorries and articulated ones."""
    busiest = np.argsort(-np.bincount(cell, value))[:200]
    row = pd.Index(busiest).get_indexer(cell)
    table = np.zeros((len(busiest), len(names)))
    table[row[row >= 0], label[row >= 0]] = value[row >= 0]
    table = np.unique(table, axis=0)
    subsets = (np.arange(2 ** len(names))[:, None] >> np.arange(len(names))) & 1
    added, filled = table @ subsets.T, (table > 0) @ subsets.T
    found = np.zeros(len(names), dtype=bool)
    for one, name in enumerate(names):
        fits = (np.abs(added - table[:, [one]]) < 1e-6).all(axis=0) & (subsets[:, one] == 0)
        proofs = ((filled[:, fits] > 1) & (table[:, [one]] >= 10)).sum(axis=0)
        if proofs.max(initial=0) >= (1 if SUM_WORD.search(column_name(name)) else 3):
            found[one] = True
            others = ", ".join(names[subsets[fits][proofs.argmax()] == 1])
            message = "%s: the class %s equals the sum of %s, and was not added to them"
            logger.warning(message, lines.path, quoted(name), others)
    return found
