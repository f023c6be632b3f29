"""Who may use a way of OpenStreetMap, in which direction, and past which barriers."""

from rlflow.io.osm.tags import SPEEDS, Tags, values_of
from rlflow.io.roads.directions import BACKWARD, BOTH, CLOSED, FORWARD
from rlflow.io.roads.options import WALK, NetworkOptions

PATHS = {"footway", "path", "pedestrian", "steps", "track", "corridor", "bridleway", "platform"}
PATHS |= {"elevator", "ladder"}
DENIED = {"no", "private", "agricultural", "forestry", "emergency", "psv", "bus", "use_sidepath"}
DENIED |= {"military", "delivery", "restricted", "taxi", "disabled"}
LOCAL = {"destination", "customers", "permit", "residents"}
# From the most specific key, which decides, to the most general.
MOTOR = ("motor_vehicle", "vehicle", "access")
CARS, WALKERS = ("motorcar", *MOTOR), ("foot", "access")
HEAVY = {"truck": ("hgv",), "bus": ("bus", "psv")}
ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1"), FORWARD),
    **dict.fromkeys(("-1", "reverse"), BACKWARD),
    **dict.fromkeys(("no", "false", "0", "reversible", "alternating"), BOTH),
}
BLOCKS = {"bollard", "block", "jersey_barrier", "bus_trap", "cycle_barrier", "planter", "chain"}
BLOCKS |= {"kissing_gate", "stile", "turnstile", "full-height_turnstile", "log", "debris"}
LIMITS = ("maxweight", "maxheight", "maxwidth", "maxlength")


def is_open(tags: Tags, options: NetworkOptions) -> bool:
    """Whether the chosen mode may use a way, in some direction."""
    highway = tags.get("highway", "")
    if options.mode == WALK:
        if tags.get("foot") in ("yes", "designated", "permissive", *LOCAL):
            usable = highway not in ("construction", "proposed")
        else:
            for_motors = highway.startswith("motorway") or tags.get("motorroad") == "yes"
            usable = (highway in PATHS or highway in SPEEDS) and not for_motors
        return usable and foot_traffic(tags) != CLOSED
    usable = highway in SPEEDS and (highway != "service" or options.service_roads)
    return usable and car_traffic(tags) != CLOSED and tags.get("area") != "yes"


def car_traffic(tags: Tags) -> int:
    """The direction of cars on a way. Roundabouts and motorways are one-way unless tagged."""
    implied = (
        tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
    )
    stated = _first(tags, *(f"oneway:{key}" for key in CARS[:-1]), "oneway")
    return _traffic(tags, CARS, ONE_WAY.get(stated.lower(), FORWARD if implied else BOTH))


def foot_traffic(tags: Tags) -> int:
    """The direction of walkers, whom a plain ``oneway`` does not bind, but an escalator does."""
    carried = {"forward": FORWARD, "backward": BACKWARD}.get(tags.get("conveying", ""), BOTH)
    return _traffic(tags, WALKERS, ONE_WAY.get(tags.get("oneway:foot", ""), carried))


def allowed_uses(tags: Tags) -> str:
    """For a way that is open to cars: empty, unless it bans trucks or buses."""
    heavy = [use for use, keys in HEAVY.items() if not _denies(_first(tags, *keys))]
    return "" if len(heavy) == len(HEAVY) else ",".join(["car", *heavy])


def blocks_cars(tags: Tags) -> bool:
    """Whether a node is a barrier that cars cannot pass. A gate is open unless tagged."""
    access = _first(tags, *CARS)
    return "barrier" in tags and (_denies(access) if access else tags["barrier"] in BLOCKS)


def unread_rules(tags: Tags) -> list[str]:
    """What a way's tags say on its cars, and its links do not."""
    timed = [f"{key}:conditional" for key in (*CARS, "oneway", "maxspeed", "hgv")]
    rules = {
        "have rules for certain times": any(key in tags for key in timed),
        "change their direction": tags.get("oneway") == "reversible",
        "are for local traffic only": not LOCAL.isdisjoint(values_of(_first(tags, *CARS))),
        "have a toll of no stated amount": _first(tags, "toll:motorcar", "toll") == "yes",
        "limit a vehicle's size or weight": any(tags.get(key, "")[:1].isdigit() for key in LIMITS),
    }
    return [rule for rule, holds in rules.items() if holds]


def _traffic(tags: Tags, keys: tuple[str, ...], one_way: int) -> int:
    forward, backward = (
        one_way != against
        and not _denies(_first(tags, *(name for key in keys for name in (f"{key}:{side}", key))))
        for side, against in (("forward", BACKWARD), ("backward", FORWARD))
    )
    return (BOTH if backward else FORWARD) if forward else BACKWARD if backward else CLOSED


def _denies(value: str) -> bool:
    """Several values let in all whom any of them does."""
    return bool(value) and DENIED.issuperset(values_of(value.lower()))


def _first(tags: Tags, *keys: str) -> str:
    return next((tags[key] for key in keys if key in tags), "")
