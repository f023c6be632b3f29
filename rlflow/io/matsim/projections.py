"""The coordinate systems that MATSim knows by names of its own."""

import re

LO = "+proj=tmerc +lon_0={} +k=1 +datum=WGS84"  # east and north, where EPSG's Lo has west and south
NO_PROJECTION = "atlantis"  # for made-up networks
NAMES = {  # from MATSim's TransformationFactory and MGC
    NO_PROJECTION: "",
    "wgs84": "EPSG:4326",
    **dict.fromkeys(("gk4", "dhdn_gk4"), "EPSG:31468"),
    "dhdn_soldnerberlin": "EPSG:3068",
    **dict.fromkeys(("ch1903_lv03", "ch1903_lv03_gt"), "EPSG:21781"),
    **dict.fromkeys(("ch1903_lv03_plus", "ch1903_lv03_plus_gt"), "EPSG:2056"),
    **dict.fromkeys(("wgs84_svy21", "wgs84_tm"), "EPSG:3414"),
    "nad83_utm17n": "EPSG:26917",
    "epsg5514_krovak": "EPSG:5514",
    "wgs84_albers": "+proj=aea +lon_0=25 +lat_1=20 +lat_2=-23 +datum=WGS84",
    "wgs84_sa_albers": "+proj=aea +lon_0=24 +lat_1=-18 +lat_2=-32 +datum=WGS84",
    **{f"sa_lo{meridian}": LO.format(meridian) for meridian in range(17, 35, 2)},
    "pcs_itrf2000_tm_uos": (
        "+proj=tmerc +lat_0=38 +lon_0=128 +k=0.9999 +x_0=400000 +y_0=600000 +ellps=bessel"
    ),
}
UTM = re.compile(r"wgs84_utm([0-5]?\d|60)([ns])")


def proj_name(name: str) -> str:
    """What PROJ calls a system. A name that is not MATSim's own stays as it is."""
    if zone := UTM.fullmatch(name.lower()):
        return f"EPSG:{(32600 if zone[2] == 'n' else 32700) + int(zone[1])}"
    return NAMES.get(name.lower(), name)
