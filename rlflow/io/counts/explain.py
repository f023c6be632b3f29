"""Shows how a file of counts was read, so that a user can check it against the file."""

import numpy as np
import pandas as pd

from rlflow.io.counts.names import names_a_total
from rlflow.io.counts.records import CountRecords
from rlflow.io.counts.totals import Weighed, time_text

SHOWN = 12  # rows


def describe_reading(records: CountRecords, weighed: Weighed) -> pd.DataFrame:
    """What each aspect of a row was taken from."""
    facts = dict(records.reading)
    lengths = pd.Series(records.duration).value_counts().index[:4]
    if len(lengths):
        facts["intervals"] = ", ".join(
            f"{x / 60:g} min" if x < 3600 else f"{x / 3600:g} h" for x in lengths
        )
    if records.classes:
        facts["classes"] = ", ".join(records.classes[:20])
    facts["a count is"] = (
        f"the vehicles in {weighed.covers or 'a time that the file does not state'}"
    )
    return pd.DataFrame({"aspect": list(facts), "read as": list(facts.values())})


def one_site(
    records: CountRecords, weighed: Weighed, vehicle_class: str | None = None
) -> tuple[str, pd.DataFrame]:
    """A detector's name, and its rows with the weight that each has in its count."""
    assert records.sample is not None
    rows, detector = records.sample, records.sample["detector"].iloc[0]
    own = weighed.records.detector == detector
    weights = pd.Series(weighed.weights[own], np.nan_to_num(weighed.records.absolute[own]))
    weights, weight = weights.groupby(level=0).first(), rows["weight"]
    if vehicle_class is not None and records.classes and not names_a_total(vehicle_class):
        wanted = {name.strip() for name in vehicle_class.lower().split("+")}
        weight = rows["in_classes"] * rows["vehicle_class"].map(
            lambda x: not wanted.isdisjoint(x.split("|"))
        )
    weight = weight * rows["absolute"].fillna(0).map(weights).fillna(0)
    rows = rows.assign(weight=weight, adds=(weight * rows["vehicles"]).fillna(0))
    first = max(0, min(int((weight > 0).to_numpy().argmax()) - 1, len(rows) - SHOWN))
    shown = rows.iloc[first : first + SHOWN]
    table = pd.DataFrame({"row": shown["row"].astype(str)})
    for name, times in (("begin", shown["begin"]), ("end", shown["begin"] + shown["duration"])):
        if times.notna().all():
            table[name] = [time_text(time, records.dated) for time in times]
    for name in ("lane", "vehicle_class"):
        if any(shown[name]):
            table[name] = shown[name]
    table = table.join(shown[["vehicles", "weight", "adds"]])
    closing = [("sum", rows["adds"].sum())]
    if len(rows) > SHOWN:
        closing.insert(
            0, (f"{len(rows) - SHOWN:,} others", rows["adds"].sum() - shown["adds"].sum())
        )
    table = pd.concat([table, pd.DataFrame(closing, columns=["row", "adds"])], ignore_index=True)
    words = table.columns.difference(["vehicles", "weight", "adds"])
    return records.detectors.names[detector], table.fillna(dict.fromkeys(words, ""))
