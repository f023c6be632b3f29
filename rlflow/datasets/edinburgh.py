"""One day of walkers in the Informatics Forum of the University of Edinburgh."""

from dataclasses import dataclass, replace

import pandas as pd
import shapely

from rlflow.core.grid import Grid
from rlflow.datasets.base import Dataset
from rlflow.datasets.tracks import Gridding
from rlflow.io.download import fetch
from rlflow.io.edinburgh import read_forum_tracks
from rlflow.io.layers import Area, rasterise

FILE = "edinburgh/datasets/Edinburgh/annotations/tracks.01Jul.txt"

# The data has no floor plan. The exits are those that its authors name. Their positions, and the
# island that everybody walks around, are model-labelled from a plot of the day's tracks.
EXITS = {
    "front door": (3.0, 11.0),
    "cafe": (1.0, 0.0),
    "stairs": (7.3, 0.2),
    "elevator": (15.5, 0.6),
    "labs": (15.1, 11.1),
}
AREAS = (
    Area("exit", shapely.MultiPoint(list(EXITS.values())), decay=2.0),
    Area("edge", shapely.box(0, 0, 15.8, 11.3).boundary, decay=1.0),
    Area("island", shapely.Polygon([(7.9, 1.7), (10.8, 1.7), (9.9, 2.9), (8.7, 2.9)]), decay=1.0),
)


@dataclass
class Edinburgh(Gridding):
    """The 1,262 tracks of 1 July, seen from above."""

    cell: float | None = 1.0  # metres
    max_duration: float | None = 60.0  # seconds; all tracks are padded to the longest
    pad: bool = True
    holdout: float = 0.2

    def load(self, seed: int) -> Dataset:
        path = fetch(FILE)
        points, tests = self.split(read_forum_tracks(path), seed)
        test = None if tests is None else (tests, "edinburgh (held out)")
        return replace(
            self.dataset((points, "edinburgh"), test, _layers),
            kind="public",
            description=(
                "Real walkers from the Edinburgh Informatics Forum Pedestrian Database. "
                "The layers are model-labelled."
            ),
            files=(path,),
        )


def _layers(grid: Grid) -> pd.DataFrame:
    return rasterise(AREAS, grid.centres, grid.cell)
