"""The tables and figures of a fit, among them the map of rewards with tracks on it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rlflow.core import Network, Trips
from rlflow.core.arrays import Floats
from rlflow.core.charts import Chart, Diagnostics
from rlflow.core.layout import drawing, has_map
from rlflow.methods.em.features import POSITIONS
from rlflow.solvers.deadline.tracks import arrivals

TRACKS_DRAWN, MAX_BINS = 40, 150


def by_iteration(
    names: Sequence[str], estimates: Floats, log_likelihoods: Floats, num_rewards: int
) -> Diagnostics:
    """The estimates and the likelihood by iteration. The rewards come first in ``names``."""
    wide = pd.DataFrame(estimates, columns=list(names))
    wide.index = pd.RangeIndex(1, len(wide) + 1, name="iteration")
    long = wide.stack().rename_axis(["iteration", "name"]).reset_index(name="estimate")
    long["panel"] = np.where(long["name"].isin(names[num_rewards:]), long["name"], "rewards")
    curve = pd.DataFrame({"iteration": wide.index, "log_likelihood": log_likelihoods})
    text = "The first iteration is the baseline, plain maximum-entropy IRL."
    charts = [
        Chart(
            "Estimates by iteration",
            "line",
            long,
            "iteration",
            "estimate",
            "name",
            "panel",
            text=text,
        ),
        Chart("Log-likelihood by iteration", "line", curve, "iteration", "log_likelihood"),
    ]
    table = pd.concat([curve, wide.reset_index(drop=True)], axis=1)
    return Diagnostics({"iterations": len(wide)}, {"iterations": table}, charts)


def summarise(posterior: pd.DataFrame, trips: Trips) -> pd.DataFrame:
    """For each track its most likely deadline, that deadline's probability, and the mean."""
    best = posterior.sort_values("probability", kind="stable").groupby(level=0).last()
    columns = {
        "trip_id": best["trip_id"],
        "steps": trips.lengths[best.index] - 1,
        "arrival": arrivals(trips)[best.index],
        "most_likely": best["deadline"],
        "probability": best["probability"],
        "mean": (posterior["deadline"] * posterior["probability"]).groupby(level=0).sum(),
    }
    return pd.DataFrame(columns)


def deadline_chart(title: str, tracks: pd.DataFrame) -> Chart:
    """``most_likely`` against ``true_deadline``."""
    x, y = "true deadline", "most likely deadline"
    shake = np.random.default_rng(0).uniform(-0.3, 0.3, (len(tracks), 2))
    table = pd.DataFrame(
        tracks[["true_deadline", "most_likely"]].to_numpy() + shake, columns=[x, y]
    )
    text = "One dot a track, in steps. The dots are moved a little, so that equal ones show."
    return Chart(title, "agreement", table, x, y, text=text)


def beside_baseline(
    names: Sequence[str], estimates: Floats, truth: Mapping[str, float] | None
) -> Chart:
    fits = {"plain baseline": estimates[0], "EM": estimates[-1]}
    if truth is not None:
        fits["true"] = np.array([truth.get(name, np.nan) for name in names])
    rows = [(name, fit, row[i]) for fit, row in fits.items() for i, name in enumerate(names)]
    table = pd.DataFrame(rows, columns=["feature", "fit", "reward"])
    return Chart("Rewards, beside the baseline's", "bar", table, "feature", "reward", "fit")


def reward_surface(network: Network, turn_reward: Floats, trips: Trips) -> Chart:
    """A link's reward is that of staying on it, or else the mean of the turns into it."""
    links = np.arange(network.num_links)
    entering = pd.Series(turn_reward).groupby(network.turn_to).mean().reindex(links)
    stay = network.find_turns(links, links)
    xy, known = _positions(network)
    cells, size = _cells(xy)
    table = pd.DataFrame(cells, columns=["x", "y"])
    table["reward"] = np.where(stay >= 0, turn_reward[stay], entering)
    shown = trips.select(np.unique(np.linspace(0, len(trips) - 1, TRACKS_DRAWN).astype(int)))
    shake = size * np.random.default_rng(0).uniform(-0.25, 0.25, (len(shown), 2))
    tracks = pd.DataFrame(xy[shown.links] + shake[shown.trip_of_visit], columns=["x", "y"])
    text = f"The reward of one step spent in each place, with {len(shown)} of the tracks."
    return Chart(
        "Reward surface",
        "surface",
        table.dropna(subset=["x", "y"]),
        "x",
        "y",
        value="reward",
        tracks=tracks.assign(track=shown.trip_of_visit),
        text=text if known else f"{text} The network has no coordinates: this is a schematic.",
    )


def _positions(network: Network) -> tuple[Floats, bool]:
    """Where each link lies, and whether that is known or only laid out."""
    numbers = network.link_attributes.select_dtypes("number").dropna(axis=1)
    for x, y in POSITIONS:
        if x in numbers and y in numbers:
            return numbers[[x, y]].to_numpy() * [1, -1 if y == "row" else 1], True
    if not has_map(network) and (places := _places_in_ids(network)) is not None:
        return places, True
    shapes = drawing(network)
    ends = shapes.points[shapes.ptr[:-1]], shapes.points[shapes.ptr[1:] - 1]
    return (ends[0] + ends[1]) / 2, has_map(network)


def _places_in_ids(network: Network) -> Floats | None:
    """Ids such as ``r2c3`` or ``2_3``, as row and column, if all moves then join neighbours."""
    numbers = pd.Series(network.link_ids).str.extract(r"^\D*(\d{1,6})\D+(\d{1,6})\D*$")
    places = numbers.astype(float).to_numpy()[:, ::-1] * [1, -1]
    neighbours = (np.abs(places[network.turn_to] - places[network.turn_from]) <= 1).all()
    return places if neighbours and np.isfinite(places).all() else None


def _cells(xy: Floats) -> tuple[Floats, float]:
    """The positions as they are if they form a grid, else rounded to one; and a cell's size."""
    extent = float((np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0)).max()) or 1.0
    columns, rows = (len(np.unique(axis)) for axis in xy.T)
    if columns * rows <= 2 * len(xy):
        return xy, extent / max(columns - 1, rows - 1, 1)
    size = extent / min(0.8 * np.sqrt(len(xy)), MAX_BINS)
    return size * np.round(xy / size), size
