"""What agencies call the columns of a table of counts, and what a column's name says."""

import re
import unicodedata
from dataclasses import dataclass

from rlflow.io.table.cells import column_name
from rlflow.io.table.columns import LAT, LINK, LON, TIME, VEHICLE_CLASS


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


USUAL = {
    "link_id": (*LINK, *_words("centreline_id centerline_id identifiant_arc iu_ac")),
    "count": _words(
        "counts volume flow vehicles traffic_count aadt all_motor_vehicles total_carriageway_flow "
        "vol intensidad débit_horaire debit_horaire débit debit comptage_horaire"
    ),
    "station": _words(
        "station_id site site_id detector detector_id sensor_id sensor count_point_id detid det_id "
        "counter_id idelem site_no site_number site_code station_no station_number location_id "
        "nb_scats_site scats_number zst zählstelle zaehlstelle cosit"
    ),
    "lane": _words(
        "lane_id lane_index lane_num lane_number lane_no travel_lane lane_of_travel nb_detector "
        "fahrstreifen spur voie carril corsia rijstrook"
    ),
    "begin": (
        *_words("start begin_time start_time interval_start"),
        *TIME,
        *_words(
            "time_start time_from from_time period_start start_datetime datetime_start "
            "datetime_bin time_bin local_time time_of_day count_time date_et_heure_de_comptage "
            "minute_of_day second_of_day zeit uhrzeit zeitstempel horodatage tijd"
        ),
    ),
    "end": _words(
        "end_time interval_end time_end time_to to_time period_end end_datetime datetime_end "
        "time_ending period_ending time_period_ending interval_ending"
    ),
    "direction": _words(
        "bearing heading dir direction_of_travel travel_dir travel_direction direction_name "
        "cardinal_direction richtung fahrtrichtung sens sentido direzione richting riktning"
    ),
    "vehicle_class": (
        *VEHICLE_CLASS,
        *_words("classification vehicle_category fahrzeugart fahrzeugklasse"),
    ),
    "lon": (*LON, *_words("longitud nb_longitude wgs84_longitude")),
    "lat": (*LAT, *_words("latitud nb_latitude wgs84_latitude")),
    "x": ("x_coord", "easting"),
    "y": ("y_coord", "northing"),
    "point": _words("wkt_geom geo_point_2d geo_point coordinates the_geom geometry geom wkt"),
    **dict.fromkeys(("from_node_id", "to_node_id", "to_link_id", "group", "std_error"), ()),
    "date": _words(
        "count_date survey_date local_date report_date start_date date_start qt_interval_count "
        "datum fecha"
    ),
    "end_date": ("date_end",),
    "duration": _words(
        "duration_s duration_sec duration_seconds duration_min duration_mins duration_minutes "
        "duration_h duration_hours interval_length interval_min interval_minutes period_minutes"
    ),
    "interval": ("period", "time_period"),
    "year": _words("yr yyyy year_record year_of_data count_year aadf_year jahr année año"),
    "month": _words("mo month_record month_of_data monat mois mes"),
    "day": _words("dd day_record day_of_data day_of_month jour día dia"),
    "hour": _words(
        "hh hr hour_of_day hour_beginning hour_starting start_hour hour_ending end_hour "
        "stunde heure hora ora uur"
    ),
    "minute": ("mi", "minuto"),
}
PLACE = ("link_id", "from_node_id", "to_node_id", "to_link_id", "group", "lon", "lat", "x", "y")
TIMES = _words("date end_date year month day hour minute begin end duration interval")

TOTALS = frozenset(
    _words(
        "all total totals tot sum grandtotal combined allvehicles totalvehicles allmotorvehicles "
        "allclasses alllanes alltraffic gesamt summe insgesamt alle kfz tous toutes tv todos "
        "totale totaal totalt"
    )
)
NOT_MOTOR = re.compile(r"(?<!motor)(?<!motor.)(cycl|bike)|ped|walk|rad|v[eé]lo|fiets")
COUNT_WORDS = frozenset(
    _words(
        "count counts volume volumes vol flow vehicles vehicle veh traffic total all motor "
        "kfz q qkfz anzahl aadt aadf adt aawt aawdt awt madt dtv dtvw tmja imd"
    )
)
DAILY_MEAN = re.compile(
    r"(^|_)(aadt|aadf|adt|aawt|aawdt|awt|madt|dtvw?|tmja|imd|(average|avg|mean)_daily)(_|\d|$)"
)
PER_HOUR = re.compile(
    r"(?:^|_)(?:vph|per_hour|(?:veh|vehs|vehicles|kfz|fz)_(?:per_)?(?:h|hr|hour)|hourly_rate"
    r"|pc[ue]_(?:per_)?(?:h|hr|hour)|flow_rate|d[eé]bit_horaire)(?=_|$)"
)
PER_DAY = re.compile(r"(?:^|_)(?:vpd|per_day|(?:veh|vehicles|kfz)_(?:per_)?(?:d|day|24h))(?=_|$)")
LENGTH = re.compile(r"(?:^|_)\d+_?(?:min|mins|minutes?)(?=_|$)")
LANE = re.compile(r"(?:^|_)(?:lane|ln|spur|voie|carril)_?(\d+)(?=_|$)")
DIRECTION = re.compile(
    r"(?:^|_)((?:north|south|east|west|in|out)(?:_?bound)?|[nsew]b?|ab|ba"
    r"|(?:r|ri|dir|direction|richtung|sens)_?[12])(?=_|$)"
)
# Motor vehicles only, since a table with a column of bicycles does not count them as traffic.
CLASS = re.compile(
    r"(?:^|_)(two_wheeled_motor_vehicles|cars_and_taxis|buses_and_coaches|all_hgvs"
    r"|(?:car|auto|truck|van|taxi|lgv|hgv|lcv|hcv|psv|motorcycle|motorbike|moto)s?|bus(?:es)?"
    r"|lorry|lorries|coach(?:es)?|ogv_?[12]|light|medium|heavy|q?[pl]kw|lfw|krad|vl|pl"
    r"|(?:class|cls|fhwa)_?\d+)(?=_|$)"
)


@dataclass(frozen=True)
class Heading:
    """What the name of a column of counts says that it holds. Empty stands for all."""

    direction: str = ""
    lane: str = ""
    vehicle_class: str = ""


def read_heading(name: str) -> Heading | None:
    """``None`` unless every word of a column's name fits a column of counts.

    >>> read_heading("lane_2_flow_veh_5_minutes"), read_heading("lane_2_speed")
    (Heading(direction='', lane='2', vehicle_class=''), None)
    """
    rest, labels = name, []
    for unit in (PER_HOUR, PER_DAY):
        rest = unit.sub("_veh", rest)
    rest = LENGTH.sub("", rest)
    for pattern in (CLASS, LANE, DIRECTION):
        match = pattern.search(rest)
        labels.append(match[1] if match else "")
        rest = pattern.sub("", rest, count=1)
    words = set(filter(None, rest.split("_")))
    counts = words <= COUNT_WORDS and (any(labels) or words - {"vehicle", "motor"})
    return Heading(*labels[::-1]) if counts or name in USUAL["count"] else None


def names_a_total(label: str) -> bool:
    """Whether a lane or class is all of them, as ``Total`` and ``All motor vehicles`` are."""
    return bare(label) in TOTALS or (
        len(label) > 2 and read_heading(column_name(label)) == Heading()
    )


def bare(label: str) -> str:
    """A label without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", label.lower()))
