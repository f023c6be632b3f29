"""Generated walkers in a park, after Hidaka et al., Section 5."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import logit

from rlflow.core import InputError, Network
from rlflow.core.arrays import Ints
from rlflow.core.errors import check_setting
from rlflow.core.grid import Grid
from rlflow.datasets.base import Dataset
from rlflow.envs.time_budget import moves_of
from rlflow.features.build import build_features
from rlflow.solvers.deadline.priors import NegativeBinomial
from rlflow.solvers.deadline.tracks import draw_tracks, with_steps

FEATURES = ("walkway", "cherry", "poi")
# Rows from the top. w: walkway, g: grass, p: point of interest. A capital has a cherry tree.
LAYOUT = ("wWwwp", "wgggw", "wgggw", "wggGw", "wwwwg")


@dataclass(frozen=True, eq=False)
class GeneratedTracks(Dataset):
    """Generated tracks, with what generated them."""

    true_deadlines: Ints | None = None  # (num_trips,)
    true_coefficients: Mapping[str, float] | None = None


@dataclass
class Park:
    """By default the paper's park. Its picture is not published, so the layout is our own."""

    experiment: int = 1  # 1: bottom left to top right; 2: top left to bottom right
    layout: list[str] = field(default_factory=lambda: list(LAYOUT))  # w, g, p; capitals: trees
    rewards: list[float] = field(default_factory=lambda: [2.0, 2.0, 4.0])  # walkway, cherry, poi
    mu: float = 0.4  # the shortest time over the mean deadline
    tracks: int = 1000
    steps: int = 30  # every track is padded to this length, and no deadline is later

    def __post_init__(self) -> None:
        check_setting("experiment", self.experiment, self.experiment in (1, 2), "1 or 2")
        valid = len(self.rewards) == len(FEATURES) and bool(np.isfinite(self.rewards).all())
        check_setting("rewards", self.rewards, valid, f"a number each for {', '.join(FEATURES)}")
        check_setting("mu", self.mu, 0 < self.mu < 1, "between 0 and 1")
        check_setting("tracks", self.tracks, 0 < self.tracks <= 10**6, "from 1 to 1,000,000")
        cells = set("".join(self.layout))
        if len(set(map(len, self.layout))) != 1 or cells - set("wgpWGP") or cells <= set("wgp"):
            raise InputError(
                "layout must be rows of one length, made of w, g and p, with at least one capital"
            )
        least = max(len(self.layout), len(self.layout[0]), 2) - 1
        check_setting("steps", self.steps, least <= self.steps <= 10**4, f"from {least} to 10,000")

    def network(self) -> Network:
        cells = np.array([list(row) for row in reversed(self.layout)])
        grid, ground = Grid(*cells.shape), np.char.lower(cells.ravel())
        trees = KDTree(grid.centres[ground != cells.ravel()])
        layers = (ground == "w", np.exp(-trees.query(grid.centres)[0]), ground == "p")
        network = grid.network(pd.DataFrame(dict(zip(FEATURES, layers, strict=True))))
        return replace(network, turn_attributes=pd.DataFrame())  # the paper rewards only cells

    def load(self, seed: int) -> GeneratedTracks:
        size, columns = len("".join(self.layout)), len(self.layout[0])
        ends = (0, size - 1) if self.experiment == 1 else (size - columns, columns - 1)
        return self.walks(np.tile(ends, (self.tracks, 1)), np.random.default_rng(seed))

    def walks(self, ends: Ints, rng: np.random.Generator) -> GeneratedTracks:
        """One track for each row of (origin, goal)."""
        network = self.network()
        link_reward, _ = build_features(network, FEATURES).rewards(np.array(self.rewards))
        log_prior = partial(NegativeBinomial().log_probability, logit([self.mu]))
        moves, reward = moves_of(network), link_reward[network.turn_to]
        origins, goals = ends.T
        tracks = draw_tracks(
            moves, network.link_ids, reward, origins, goals, log_prior, self.steps, rng
        )
        return GeneratedTracks(
            network,
            with_steps(tracks, self.steps),
            kind="generated",
            description=f"A generated park, with {len(ends):,} tracks drawn from the model itself.",
            true_deadlines=tracks.lengths - 1,
            true_coefficients=dict(zip(FEATURES, self.rewards, strict=True)) | {"mu": self.mu},
        )
