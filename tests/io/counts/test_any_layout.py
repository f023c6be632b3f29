"""One set of true counts, written in random layouts, spellings and locales."""

import csv
import io
import random
import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest

from rlflow.core import InputError, Period

LINKS, CLASSES, LANES = ("a", "back", "b"), ("car", "truck", "bus"), (1, 2)
HOURS = [datetime(2024, 5, 12) + timedelta(hours=hour) for hour in range(48)]  # Sunday and Monday
KEYS = pd.DataFrame(product(LINKS, HOURS, LANES, CLASSES), columns=["link", "t", "lane", "class"])
TRUE = KEYS.assign(
    n=np.random.default_rng(0).poisson(KEYS["class"].map({"car": 900, "truck": 70, "bus": 1}))
)
WHERE = {"a": (9.005, 48, "A", "B"), "back": (9.005, 48, "B", "A"), "b": (9.01, 48.005, "B", "C")}
WAYS = {
    "a": ("E", "EB", "eastbound", "90"),
    "back": ("W", "WB", "westbound", "270"),
    "b": ("N", "NB", "northbound", "0"),
}
DATES = (
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%Y%m%d",
    "%d-%b-%y",
    "%Y/%m/%d",
    "%m/%d/%y",
)
CLOCKS = ("%H:%M", "%H:%M:%S", "%I:%M %p")
HOUR = timedelta(hours=1)


def place_columns(rng, links, mark):
    style, spelling = rng.randrange(4), rng.randrange(4)
    way = {rng.choice(["direction", "Dir"]): links.map(lambda link: WAYS[link][spelling])}
    x, y, tail, head = (
        links.map(lambda link, i=i: str(WHERE[link][i]).replace(".", mark)) for i in range(4)
    )
    return [
        {rng.choice(["link_id", "Edge ID", "SegmentID"]): links},
        {"link_id": links.replace("back", "a")} | way,
        {"from_node_id": tail, "to_node_id": head},
        {"Longitude": x, "Latitude": y} | way,
    ][style]


def time_columns(rng, t, date_only):
    date, clock = rng.choice(DATES), rng.choice(CLOCKS)
    stamp = f"{date} {clock}" if date != "%Y%m%d" else "%Y%m%d%H%M"
    day = rng.choice(
        [{"Date": t.dt.strftime(date)}, {"year": t.dt.year, "month": t.dt.month, "day": t.dt.day}]
    )
    if date_only:
        return day
    return rng.choice(
        [
            lambda: {"timestamp": t.dt.strftime(stamp)},
            lambda: {"interval_end": (t + HOUR).dt.strftime(stamp)},
            lambda: {"begin": t.dt.strftime(stamp), "end": (t + HOUR).dt.strftime(stamp)},
            lambda: {"start": t.dt.strftime(stamp), "duration": rng.choice([3600, 60, "1h"])},
            lambda: day | {"hour": t.dt.hour + rng.randrange(2)},
            lambda: day | {"time": t.dt.strftime(rng.choice([clock, "%H%M"]))},
            lambda: day | {"period": t.dt.strftime("%H:%M-") + (t + HOUR).dt.strftime("%H:%M")},
        ]
    )()


def written(rng):
    """The text of a table, and whether it has classes."""
    parts = [name for name in ("lane", "class") if rng.random() < 0.5]
    keys = ["link", "t", *parts]
    table = TRUE.groupby(keys, as_index=False, sort=False)["n"].sum()
    across = rng.choice([None, None, "t", *parts])
    for part in parts:
        if rng.random() < 0.4:
            word = "Total" if part == across else rng.choice(["Total", "all", "", "Razem"])
            sums = table.groupby([key for key in keys if key != part], as_index=False)["n"].sum()
            table = pd.concat([table, sums.assign(**{part: word})], ignore_index=True)
    if "class" in parts and not across and rng.random() < 0.5:
        table = table[table["n"] > 0]
    separator, mark = rng.choice([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")])
    group = rng.choice(["", " ", "," if mark == "." else "."])
    decimals = rng.choice(["", "", f"{mark}0"])
    table = table.assign(n=[f"{n:,}".replace(",", group) + decimals for n in table["n"]])
    if across == "t":
        name = rng.choice(["h{}", "{:02}:00", "Hour {:02}"]).format
        table = table.assign(column=table["t"].dt.hour.map(name), t=table["t"].dt.normalize())
    elif across:
        table = table.assign(column=[f"Lane {x}" if x in LANES else x for x in table[across]])
        keys.remove(across)
    else:
        table = table.assign(column=rng.choice(["count", "Volume", "VEHICLES", "Total volume"]))
    names = list(pd.unique(table["column"]))
    table = (
        table.astype(dict.fromkeys(parts, str))
        .pivot(index=keys, columns="column", values="n")
        .reset_index()
    )
    columns = place_columns(rng, table["link"], mark) | time_columns(rng, table["t"], across == "t")
    columns |= {name: table[name] for name in (*keys[2:], *names)} | {"remark": "dry"}
    frame = pd.DataFrame(columns).sample(frac=1, random_state=rng.randrange(99))
    frame = frame[rng.sample(list(frame), frame.shape[1]) if across != "t" else list(frame)]
    text = io.StringIO(rng.choice(["", "Traffic counts, May 2024\n\n"]))
    text.seek(0, io.SEEK_END)
    frame.to_csv(
        text, sep=separator, index=False, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    )
    return text.getvalue(), "class" in parts


@pytest.mark.parametrize("seed", range(40))
def test_any_layout_gives_the_true_totals(write, totals, seed):
    rng = random.Random(seed)
    text, has_classes = written(rng)
    path = write(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    kind = rng.choice([None, "truck", "bus"]) if has_classes else None
    start = rng.randrange(23)
    period = rng.choice([None, Period(f"{start}:00", "24:00", ["mon"])])
    chosen = TRUE[(TRUE["class"] == kind) | (kind is None)]
    chosen = chosen[chosen["t"] >= HOURS[24 + start if period else 0]]
    expected = chosen.groupby("link")["n"].sum().to_dict()
    read = partial(totals, path, period=period, vehicle_class=kind)
    try:
        found = read()
    except InputError as error:  # every count is like 1,234: a refusal by name
        if "could mean" not in error.cause:
            raise
        found = read(decimal=re.search(r"decimal=(\w+) for the first", error.cause)[1])
    assert found == expected


@pytest.mark.parametrize("seed", range(10))
def test_a_damaged_table_gives_counts_or_a_message(write, totals, seed):
    rng = random.Random(seed)
    lines = written(rng)[0].splitlines()[:14]
    junk = [
        "",
        "-1",
        "1e400",
        "x",
        "Total",
        "99:99",
        "0",
        "2024-13-45",
        "1.234",
        "24",
        "nan",
        "9" * 30,
    ]
    separator = max(",;\t|", key=lines[-1].count)
    for _ in range(6):
        cells = [line.split(separator) for line in lines[: rng.choice([4, 14])]]
        column = rng.randrange(len(cells[-1]))
        for row in rng.choice([cells[1:], [rng.choice(cells)]]):
            row[column % len(row)] = rng.choice(junk)
        with suppress(InputError):
            found = totals(write("\n".join(map(separator.join, cells)).encode()))
            assert found
            assert all(0 <= value < np.inf for value in found.values())
