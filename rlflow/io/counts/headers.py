"""Reads a row of column names as the intervals, dates or years of a wide table."""

import re
from collections import defaultdict
from itertools import pairwise

from rlflow.core.periods import DAY
from rlflow.io.counts.names import COUNT_WORDS
from rlflow.io.counts.options import CountOptions
from rlflow.io.table.times import length_of

Labels = dict[str, dict[str, str]]  # for each column of counts, the cells that its name stands for

CLOCK = r"(\d{1,2})(?:[_h]?([0-5]\d))(?:_00)?_?([ap]m)?"
ONE_TIME = re.compile(rf"[a-z_]*?(?:{CLOCK}|(\d{{1,2}})_?([ap]m))")
SPANS = (
    re.compile(rf"[a-z_]*?{CLOCK}_(?:to_)?{CLOCK}"),
    re.compile(r"[a-z_]*?(\d{1,2})()h?_?([ap]m)?_(?:to_)?(\d{1,2})()h?_?([ap]m)?"),
)
NUMBERED = re.compile(r"(\D*?)_?(\d{1,4})_?(\D*)")
DATE = re.compile(r"(\d{4}_\d\d?_\d\d?|\d\d?_\d\d?_\d{4})(?:_00_00_00)?")
HOUR_WORDS = {"h", "hr", "hour", "hours", "he", "std", "stunde", "uhr", "hora", "heure", "uur"}
SLOT_WORDS = {"v", "t", "p", "x", "bin", "int", "interval", "period", "slot"}
FILLERS = {"counted", "after", "ending", "end"}
SLOTS_IN_A_DAY = (24, 48, 96, 144, 288)


def time_labels(names: list[str], options: CountOptions | None = None) -> Labels:
    """The columns that are named after a time."""
    names = [name for name in names if len(name) < 60 and _about_counts(name)]
    if len(names) < 2:
        return {}
    options = options or CountOptions()
    found = (
        _dates(names),
        _years(names),
        _numbered(names, options),
        _spans(names),
        _clocks(names, options.stamp),
    )
    return max(found, key=len)


def _about_counts(name: str) -> bool:
    """Such a table may have a speed or a flag for each interval too."""
    words = set(re.findall(r"[^\W\d_]+", name)) - {"am", "pm", "to"}
    return words <= COUNT_WORDS | HOUR_WORDS | SLOT_WORDS | FILLERS


def _interval(begin: float, end: float) -> dict[str, str]:
    clock = "{:02.0f}:{:02.0f}".format
    return {
        "begin": clock(*divmod(begin % DAY // 60, 60)),
        "end": clock(*divmod(end % DAY // 60, 60)),
    }


def _seconds(hours: str, minutes: str | None, half: str | None) -> int:
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    return 3600 * hour + 60 * int(minutes or 0)


def span_of(name: str) -> tuple[float, float] | None:
    """The begin and end in a name such as ``7_8``, ``07_00_07_15`` or ``11_00_12_00pm``."""
    if (match := SPANS[0].fullmatch(name) or SPANS[1].fullmatch(name)) is None:
        return None
    end = _seconds(*match.groups()[3:])
    halves = ("am", "pm") if match[6] and not match[3] else (match[3],)
    begins = (_seconds(match[1], match[2], half) for half in halves)
    begin = min(begins, key=lambda begin: (end - begin - 1) % DAY)
    return (begin, end) if max(begin, end) <= DAY else None


def _spans(names: list[str]) -> Labels:
    spans = {name: span for name in names if (span := span_of(name))}
    begins = {begin % DAY for begin, _ in spans.values()}
    # 07_00, 08_00 and 07_15 are times, though each could be read as two hours.
    chained = sum(end % DAY in begins and end != begin for begin, end in spans.values())
    plain = all(SPANS[0].fullmatch(name) for name in spans)
    lengths = {(end - begin) % DAY for begin, end in spans.values()}
    fits = len(spans) > 1 and (plain or (len(lengths) == 1 and 2 * chained >= len(spans)))
    return {name: _interval(*span) for name, span in spans.items()} if fits else {}


def _clocks(names: list[str], stamp: str | None) -> Labels:
    times = {
        name: _seconds(match[1] or match[4], match[2], match[3] or match[5])
        for name in names
        if (match := ONE_TIME.fullmatch(name))
    }
    ordered = sorted(set(times.values()))
    if len(ordered) < max(2, len(times)) or ordered[-1] > DAY or any(t % 300 for t in ordered):
        return {}
    step = min(b - a for a, b in pairwise(ordered))
    listed = list(times.values())
    ends = listed[0] == step and listed[-1] % DAY == 0
    back = step * (stamp == "end" if stamp else ends or ordered[-1] == DAY)
    return {name: _interval(t - back, t - back + step) for name, t in times.items()}


def _families(names: list[str]) -> dict[tuple[str, str], dict[str, int]]:
    families: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for name in names:
        if match := NUMBERED.fullmatch(name):
            families[match[1], match[3]][name] = int(match[2])
    return families


def _numbered(names: list[str], options: CountOptions) -> Labels:
    """``V00`` to ``V95``, ``hour_1`` to ``hour_24``, or ``h7`` to ``h18``."""
    stamp, sure = options.stamp, options.across == "interval"
    families = _families(names)
    for affixes in sorted(families, key=COUNT_WORDS.isdisjoint):  # q before v, which is a speed
        family = families[affixes]
        numbers = sorted(family.values())
        words = set("_".join(affixes).split("_"))
        whole = numbers[0] < 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
        if whole and len(numbers) in SLOTS_IN_A_DAY:
            step, first = DAY / len(numbers), numbers[0]
        elif sure and options.interval and len(numbers) > 1 and not words & HOUR_WORDS:
            step, first = length_of(str(options.interval)), stamp == "end"
        elif len(numbers) > 1 and numbers[-1] <= 24 and (sure or words & HOUR_WORDS):
            ends = bool(words & {"he", "ending", "end"}) or (numbers[-1] == 24 and numbers[0] > 0)
            step, first = 3600, stamp == "end" if stamp else ends
        else:
            continue
        return {k: _interval((n - first) * step, (n - first + 1) * step) for k, n in family.items()}
    return {}


def _years(names: list[str]) -> Labels:
    for family in _families(names).values():
        years = sorted(family.values())
        if len(years) > 1 and years[0] >= 1950 and years[-1] < 2100 and any(y % 15 for y in years):
            return {name: {"year": str(year)} for name, year in family.items()}
    return {}


def _dates(names: list[str]) -> Labels:
    dates = {name: match[1] for name in names if (match := DATE.fullmatch(name))}
    return {k: {"date": x.replace("_", "/")} for k, x in dates.items()} if len(dates) > 1 else {}
