"""The numbers in a column of counts, and whether they are vehicles, rates or daily means."""

import logging
import re

import numpy as np
import pandas as pd

from rlflow.core import InputError
from rlflow.core.arrays import Floats, Texts
from rlflow.core.periods import DAY
from rlflow.io.counts.distinct import distinct
from rlflow.io.counts.layout import Layout
from rlflow.io.counts.names import DAILY_MEAN, PER_DAY, PER_HOUR
from rlflow.io.counts.options import setting
from rlflow.io.counts.rows import Rows
from rlflow.io.ids import without_zero_fraction
from rlflow.io.table import Table
from rlflow.io.table.cells import column_name, quoted
from rlflow.io.table.numbers import AMBIGUOUS, decimal_mark, is_number, parse_number

logger = logging.getLogger(__name__)

HOUR = 3600
MARKS = {"point": ".", "comma": ","}
CODES = (9999, 32767, 65535, 99999, 999999, 2**31 - 1, 2**32 - 1)  # that loggers write for a fault
HOURLY = re.compile(r"intensidad|hourly|horaire")  # a rate, unless it is of whole hours
LARGEST = 1e100
BUSIEST_ROAD = 20_000  # vehicles an hour


def read_values(layout: Layout) -> Floats:
    """The counts as they are written, NaN where there is none."""
    codes, cells = distinct(layout.table, "count")
    missing = {str(code).lower() for code in layout.options.missing}
    written = cells.text("count")
    absent = [
        without_zero_fraction(x.lower()) in missing or ("negative" in missing and x[:1] == "-")
        for x in written
    ]
    written = np.where(absent, "", written)
    mark = MARKS.get(layout.options.decimal or "") or _mark(cells, written, layout)
    parsed = [parse_number(text, mark) for text in written]

    def cause(i: int) -> str:
        if is_number(written[i]):
            return f"which is not a number with the decimal mark {mark!r}"
        return f"which is not a number. {advice(i)}"

    def advice(i: int) -> str:
        return f"If it stands for no count, give {setting('missing', f'[{written[i][:20]}]')}"

    cells.refuse(
        np.array([x is None for x in parsed]),
        lambda i: f"count is {quoted(written[i])}, {cause(i)}",
    )
    values = np.array(parsed, dtype=np.float64)
    cells.refuse(
        (values < 0) | np.isinf(values),
        lambda i: f"count is {written[i]}, but must be finite and not negative. {advice(i)}",
    )
    cells.refuse(values > LARGEST, lambda i: f"count is {written[i]}, too large to add up")
    usual = values[~np.isin(values, CODES) & (values >= 0)]
    if not missing and len(usual) >= 3:
        cells.refuse(
            np.isin(values, CODES) & (values > 5 * usual.max()),
            lambda i: (
                f"count is {written[i]}, like a code for a fault, as no other is above "
                f"{usual.max():g}. {advice(i)}, and otherwise {setting('missing', '[none]')}"
            ),
        )
    return values[codes]


def _mark(cells: Table, written: Texts, layout: Layout) -> str:
    """The decimal mark. Counts are mostly whole, so three digits after a mark suggest thousands."""
    doubtful = [text for text in written if AMBIGUOUS.fullmatch(text)]
    if (shown := decimal_mark(written)) or not doubtful:
        return shown or "."
    used = {text[-4] for text in doubtful}
    mark, other = min(used), "," if min(used) == "." else "."
    whole = [int(text) for text in written if re.fullmatch(r"[0-9]{1,15}", text)]
    padded = any(text.endswith("0") for text in doubtful)
    separator, elsewhere = cells.separator, _marks_elsewhere(layout)
    if len(used) > 1:
        thousands = None
    elif cells.path.suffix == ".parquet" and mark == "." and not padded:
        thousands = False
    elif whole and max(whole) >= 1000:  # a thousand is written without a mark
        thousands = None if padded or (mark == "," and separator == ",") else False
    elif (
        (padded and (whole or cells.path.suffix == ".xlsx"))
        or elsewhere == {other}
        or (mark == separator == "," and (whole or len(doubtful) > 2))
    ):  # 1.66 is not written 1.660 beside 870, nor in a workbook's cell
        thousands = True
    elif elsewhere == {mark}:
        thousands = False if mark == "," or separator != ";" else None
    else:
        thousands = True if whole and mark == "." and separator == ";" else None
    text, names = doubtful[0], {sign: name for name, sign in MARKS.items()}
    large, small = text.replace(text[-4], ""), text.replace(",", ".")
    if thousands is None:
        first = text[-4]
        cause = (
            f"count is {text!r}, which could mean {large} or {small}. Give "
            f"{setting('decimal', names[',' if first == '.' else '.'])} for the first, or "
            f"{setting('decimal', names[first])} for the second"
        )
        raise cells.error(int(np.argmax(written == text)), cause)
    message = "%s: counts such as %s were read as %s. If that is wrong, give %s"
    reverse = setting("decimal", names[mark if thousands else other])
    logger.warning(message, cells.path, text, large if thousands else small, reverse)
    return other if thousands else mark


def _marks_elsewhere(layout: Layout) -> set[str]:
    """The decimal marks that the table's other columns of numbers show."""
    source = layout.source
    columns = (pd.unique(source.text(x)[:5000]) for x in source.columns if not x.endswith("id"))
    marks = (decimal_mark(cells) for cells in columns if all(map(is_number, cells)))
    return {mark for mark in marks if mark}


def in_vehicles(rows: Rows, layout: Layout) -> Rows:
    """Rates become the vehicles in their interval, and daily means are marked as means."""
    unit = layout.options.unit or _unit(rows, layout)
    known = not np.isnan(rows.duration[0])
    layout.reading["value"] = "vehicles in the row's interval" if known else "vehicles"
    if unit == "vehicles":
        return rows
    base = HOUR if unit == "per_hour" else DAY
    duration = rows.duration if known else np.full(len(rows), float(base))
    days = np.where(duration >= DAY, np.round(duration / DAY), 0).astype(np.int64)
    if unit == "per_day" and days.any():
        layout.reading["value"] = "vehicles in a mean day"
        rows = rows.replace(mean_of=np.maximum(rows.mean_of, days))
        duration = np.minimum(duration, DAY)
    else:
        layout.reading["value"] = f"a rate, in vehicles {unit.replace('_', ' ')}"
    logger.info("%s: each value is %s", rows.path, layout.reading["value"])
    share = duration / base
    return rows.replace(duration=duration, value=rows.value * share, error=rows.error * share)


def _unit(rows: Rows, layout: Layout) -> str:
    name, duration = layout.origin("count"), rows.duration
    if re.search(r"(^|_)pc[ue]s?(_|$)", name):
        logger.warning("%s: %s is in car units, and was read as vehicles", rows.path, name)
    if column := layout.source.first_of("unit", "units", "einheit"):
        stated = set(layout.source.text(column)[np.searchsorted(layout.source.rows, rows.line)])
        if len(stated) > 1:
            cause = (
                "the rows have different units. Choose one, as with "
                f"{setting(f'where.{column}', min(stated))}"
            )
            raise InputError(cause, rows.path)
        name += f"_{column_name(min(stated))}"
    if PER_HOUR.search(name) or (HOURLY.search(name) and (duration < HOUR).all()):
        return "per_hour"
    if DAILY_MEAN.search(name) and not (duration < DAY).any():
        return "per_day"
    if PER_DAY.search(name) and not (duration <= DAY).any():
        return "per_day"
    if rows.mean_of.any() and (duration >= DAY).all():
        return "per_day"
    if not (duration < HOUR).all():
        return "vehicles"
    # Vehicles in 5 minutes, written as an hourly rate, are all multiples of 12.
    factor, values = HOUR / duration.max(), pd.unique(rows.value)
    values = values[(values > 0) & (values < 1e9)]
    whole = values.size and (values % 1 == 0).all()
    divisor = np.gcd.reduce(values.astype(np.int64)) if whole else 0
    if divisor == factor and len(values) * np.log10(factor) >= 9:
        message = (
            "%s: every value is a multiple of %d, so they were read as vehicles per hour. If "
            "not, give %s"
        )
        logger.warning(message, rows.path, factor, setting("unit", "vehicles"))
        return "per_hour"
    rates = rows.value[:100_000] * HOUR / duration[:100_000]
    rates = rates[rates > 0]
    limit = BUSIEST_ROAD / (4 if divisor and divisor % factor == 0 else 1)
    if rates.size and (typical := np.median(rates)) > limit:
        message = (
            "%s: the values were added as vehicles, which makes a typical %.0f an hour. If "
            "they are rates, give %s"
        )
        logger.warning(message, rows.path, typical, setting("unit", "per_hour"))
    return "vehicles"
