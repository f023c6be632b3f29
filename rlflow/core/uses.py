"""Which classes of traveller may use a link or a turn, by its ``allowed_uses``."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rlflow.core.arrays import Bools, Floats
from rlflow.core.errors import InputError, check_setting

ALLOWED_USES, OPEN_TO_CARS = "allowed_uses", "cars_allowed"
CAR, TRUCK, BUS, BIKE, WALK = "car", "truck", "bus", "bike", "walk"
_WORDS = {
    CAR: "car cars auto autos automobile passenger drive pkw",
    TRUCK: "truck trucks hgv lorry freight goods lkw trk",
    BUS: "bus buses coach transit pt psv",
    BIKE: "bike bikes bicycle cycle",
    WALK: "walk pedestrian ped foot",
    "all": "all any",
    "motor": "motor_vehicle motor vehicle vehicles",
    "rail": "rail train tram subway light_rail railway",
}
USES = {word: use for use, words in _WORDS.items() for word in words.split()}
OCCUPANCY = re.compile(r"sov|hov\d*\+?|da|sr\d\+?")  # kinds of car
PCE = {TRUCK: 2.0, BUS: 2.0, BIKE: 0.2, WALK: 0.0, "motorcycle": 0.4}  # any other class has 1
OTHER_USES = {"none", "taxi", "emergency", "ferry", "ship", "parking", "shoulder", "twltl", "ride"}


def uses_of(text: str) -> set[str]:
    """The uses that a cell lists, under our names where we have one.

    >>> sorted(uses_of("WALK; Bicycle"))
    ['bike', 'walk']
    """
    return {USES.get(word, word) for word in re.findall(r"[\w+]+", text.lower())}


def is_known_use(use: str) -> bool:
    """Whether we can tell if a use means cars."""
    return use in _WORDS or use in OTHER_USES or OCCUPANCY.fullmatch(use) is not None


def open_to(attributes: pd.DataFrame, vehicle_class: str = CAR) -> Bools:
    """Whether a class may use each link, or each turn. An empty cell allows all.

    A motor class that no cell allows by its name goes where cars go. So do trucks and buses
    under GMNS's group ``auto``, unless some cell lists them beside it.
    """
    use = USES.get(name := vehicle_class.strip().lower(), name)
    is_car = use == CAR or OCCUPANCY.fullmatch(use) is not None
    cars = np.ones(len(attributes), dtype=bool)
    if OPEN_TO_CARS in attributes:
        cars = (attributes[OPEN_TO_CARS] != 0).to_numpy()
    if ALLOWED_USES not in attributes or attributes[ALLOWED_USES].dtype == np.float64:
        return cars | (use in (BIKE, WALK))
    codes, texts = pd.factorize(attributes[ALLOWED_USES])
    cells = [uses_of(text) or {"all"} for text in texts]

    def listing(*uses: str) -> Bools:
        return np.array([not cell.isdisjoint(uses) for cell in cells], dtype=bool)[codes]

    if use in (BIKE, WALK):
        return listing(use, "all")
    named = listing(use, "all", "motor")
    if is_car:
        kinds = [one for cell in cells for one in cell if OCCUPANCY.fullmatch(one)]
        listed = named | listing(CAR, *(kinds if use == CAR or use not in kinds else ()))
        return cars if use == CAR and OPEN_TO_CARS in attributes else listed & cars
    shut = ~cars & listing(CAR, "all", "motor")  # by a barrier or a closure, and so to all motors
    if not named.any() or (use not in (TRUCK, BUS) and not listing(use).any()):
        return (named & ~shut) | open_to(attributes)
    auto = np.array(["auto" in text.lower() for text in texts], dtype=bool)[codes]
    return (named if (auto & listing(use)).any() else named | auto) & ~shut


def car_equivalents(classes: Sequence[str], given: Mapping[str, float]) -> Floats:
    """Each class's passenger-car equivalent: the given one, or else the usual one.

    >>> car_equivalents(["car", "HGV", "van"], {"van": 1.2}).tolist()
    [1.0, 2.0, 1.2]
    """
    uses = [USES.get(name.lower(), name.lower()) for name in classes]
    values = np.array([PCE.get(use, 1.0) for use in uses])
    for name, value in given.items():
        check_setting(f"pce.{name}", value, 0 <= value <= 100, "from 0 to 100")
        word = str(name).lower()
        named = [one.lower() == word for one in classes]
        named = named if any(named) else [use == USES.get(word) for use in uses]
        if not any(named):
            raise InputError(f"pce.{name} is set, but the classes are: {', '.join(classes)}")
        values[named] = value
    return values
