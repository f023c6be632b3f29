"""The settings of the network readers."""

from dataclasses import dataclass, field

from rlflow.core.errors import check_choice, check_setting
from rlflow.core.link_quantities import KM_PER_HOUR, METRES

DRIVE, WALK = "drive", "walk"
LANE, LINK = "lane", "link"


@dataclass
class NetworkOptions:
    """What a network's file leaves open, or gets wrong."""

    mode: str | None = None  # drive or walk. By default OSM is read for cars, other formats whole
    service_roads: bool = False  # OSM: whether cars may use service roads
    crs: str | None = None  # the projection, such as EPSG:32633, or "plane" for none
    length_unit: str | None = None  # of the column length, such as m, km, ft or mile
    speed_unit: str | None = None  # of the column free_speed, such as km/h, mph or m/s
    layer: str | None = None  # the layer of a GeoPackage
    tolerance: float = 0.5  # lines without node ids: ends this many metres apart are joined
    split_lines: bool = False  # lines without node ids: also join them at shared inner points
    columns: dict[str, str] = field(default_factory=dict)  # our name: the file's name
    capacity_per: str | None = None  # what the column capacity is for: a lane or the link
    # The codes of the column of directions, by meaning: forward, backward, both or closed.
    directions: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        choices = {"mode": (DRIVE, WALK), "length_unit": METRES, "speed_unit": KM_PER_HOUR}
        choices["capacity_per"] = (LANE, LINK)
        for meaning in self.directions:
            check_choice("a key of directions", meaning, ("forward", "backward", "both", "closed"))
        for name, allowed in choices.items():
            if (value := getattr(self, name)) is not None:
                check_choice(name, value, allowed)
        check_setting("tolerance", self.tolerance, 0 <= self.tolerance <= 100, "from 0 to 100")
