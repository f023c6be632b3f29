"""What well-known exports mean but do not say. A user's own settings come first."""

import logging
from dataclasses import dataclass, field
from typing import Any

from rlflow.io.counts.options import CountOptions
from rlflow.io.table import Table
from rlflow.io.table.columns import Mapped

logger = logging.getLogger(__name__)

# The Traffic Monitoring Guide's codes. 9 and 0 are the two pairs of opposite directions.
FHWA = dict(
    zip("1234567890", ("N", "NE", "E", "SE", "S", "SW", "W", "NW", "both", "both"), strict=True)
)


@dataclass(frozen=True)
class Export:
    """An agency's layout, known by a few of its columns."""

    name: str
    marks: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)


EXPORTS = (
    Export(
        "BASt", ("zst", "datum", "stunde"), {"stamp": "end", "date_order": "ymd", "missing": ["-1"]}
    ),
    Export(
        "Madrid",
        ("fecha", "intensidad", "ocupacion"),
        {"unit": "per_hour", "missing": ["negative"], "date_order": "dmy", "interval": "15min"},
        {"station": "id"},
    ),
    Export(
        "Paris",
        ("identifiant_arc", "date_et_heure_de_comptage"),
        {"stamp": "end", "interval": "1h"},
    ),
    Export("Paris", ("iu_ac", "t_1h", "q"), {"interval": "1h"}, {"end": "t_1h"}),
    Export("UTD19", ("day", "interval", "detid", "flow"), {"unit": "per_hour", "time_unit": "s"}),
    Export("SCATS", ("nb_scats_site", "v00"), {"missing": ["negative"], "date_order": "dmy"}),
    Export("SCATS", ("scats_number", "v00"), {"missing": ["negative"], "date_order": "dmy"}),
    Export(
        "FHWA TMAS",
        ("station_id", "travel_dir", "travel_lane"),
        {"directions": FHWA, "missing": ["-1"]},
    ),
    Export(
        "FHWA TMAS",
        ("station_id", "direction_of_travel", "lane_of_travel"),
        {"directions": FHWA, "missing": ["-1"]},
    ),
    Export("PeMS", ("lane_points", "observed"), {"date_order": "mdy"}, {"begin": "5_minutes"}),
    Export(
        "WebTRIS",
        ("local_date", "total_carriageway_flow"),
        {"date_order": "dmy", "interval": "15min"},
    ),
    Export(
        "WebTRIS", ("report_date", "time_period_ending"), {"date_order": "dmy", "interval": "15min"}
    ),
    Export("New York", ("segment_id", "roadway_name", "date"), {"date_order": "mdy"}),
    Export("New York", ("segment_id", "boro", "wkt_geom"), {"crs": "EPSG:2263"}),
    Export("DfT", ("count_point_id", "count_date"), {"date_order": "dmy"}),
    Export("SUMO dfrouter", ("detector", "time", "qpkw"), {"time_unit": "min"}),
)


def as_exported(
    table: Table, mapped: Mapped, options: CountOptions
) -> tuple[Mapped, CountOptions, str]:
    """The user's columns and options, completed by those of the export, and its name."""
    known = (export for export in EXPORTS if all(mark in table for mark in export.marks))
    if (export := next(known, None)) is None:
        return mapped, options, ""
    implied = {key: x for key, x in export.options.items() if not getattr(options, key)}
    free = table.others(list(mapped.values()))
    columns = {ours: theirs for ours, theirs in export.columns.items() if theirs in free}
    facts = ", ".join(key if key == "directions" else f"{key}={x}" for key, x in implied.items())
    logger.info("%s: read as an export of %s%s", table.path, export.name, facts and f": {facts}")
    return columns | dict(mapped), options.completed(**implied), export.name
