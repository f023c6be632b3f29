"""From a network's allowed uses to the links and turns that cars may take."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network
from rlflow.core.subnetwork import Subnetwork
from rlflow.core.uses import ALLOWED_USES, CAR, OPEN_TO_CARS, is_known_use, open_to, uses_of
from rlflow.io.roads.build import keep_turns, usable_by
from rlflow.io.roads.options import WALK

logger = logging.getLogger(__name__)

MODE_LETTERS = {"c": "car", "t": "transit", "b": "bike", "w": "walk", "p": "walk"}


def spelt_out(texts: pd.Series, letters: dict[str, str] = MODE_LETTERS) -> pd.Series:
    """AequilibraE writes a letter for each mode, as in ``cbw``. Other cells stay as they are."""
    cells = [text for text in texts.unique() if text] if texts.dtype != np.float64 else []
    coded = all(set(text) <= set(letters) for text in cells)
    if not coded or set(cells) <= {"pt"}:
        return texts
    return texts.replace({text: ",".join(letters[one] for one in text) for text in cells})


def with_uses(network: Network, mode: str | None, path: Path) -> Network:
    """Mark what is closed to cars in ``cars_allowed``. A mode leaves out what is closed to it."""
    links, turns = network.link_attributes, network.turn_attributes
    if ALLOWED_USES not in links and "modes" in links and links["modes"].dtype != np.float64:
        links = links.assign(**{ALLOWED_USES: links["modes"]})
    if ALLOWED_USES in links:
        links = links.assign(**{ALLOWED_USES: spelt_out(links[ALLOWED_USES])})
    if mode != WALK:
        links, turns = _marked(links, path), _marked(turns, path)
    network = replace(network, link_attributes=links, turn_attributes=turns)
    use = WALK if mode == WALK else CAR
    allowed = open_to(links, use)
    if mode is not None and not allowed.any():
        raise InputError(f"the network has no links for mode={mode}", path)
    kept = usable_by(mode, allowed, network.link_ids, path)
    if mode is None:
        return network
    if turns.shape[1]:
        network = keep_turns(network, open_to(turns, use))
    return Subnetwork(network, np.flatnonzero(kept)).network


def _marked(attributes: pd.DataFrame, path: Path) -> pd.DataFrame:
    if ALLOWED_USES not in attributes:
        return attributes
    texts = attributes[ALLOWED_USES]
    if texts.dtype == np.float64:
        logger.warning("%s: allowed_uses holds numbers, and closes nothing to cars", path)
        return attributes
    cells = {text: uses_of(text) for text in texts.unique()}
    cars = open_to(attributes[[ALLOWED_USES]])
    doubts = {one for text in texts[~cars].unique() for one in cells[text] if not is_known_use(one)}
    if doubts:
        # Where cars are never named, they may be hiding under one of these words.
        named = any(CAR in cell for cell in cells.values())
        if not named:
            cars |= texts.isin([text for text, cell in cells.items() if cell & doubts]).to_numpy()
        message = "%s: allowed_uses has the unknown uses %s, which are taken %s cars"
        logger.warning(message, path, ", ".join(sorted(doubts)[:5]), "as no" if named else "as")
    if OPEN_TO_CARS in attributes:
        cars = cars & (attributes[OPEN_TO_CARS] != 0).to_numpy()
    elif not cars.any() or (cars.all() and not doubts):  # no cars at all: a network of paths
        return attributes
    return attributes.assign(**{OPEN_TO_CARS: cars.astype(float)})
