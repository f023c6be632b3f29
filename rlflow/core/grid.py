"""A grid of square cells as a state graph, with 8 moves and staying."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rlflow.core import InputError, Network, Shapes
from rlflow.core.arrays import Floats, Ints
from rlflow.core.errors import check_setting

MAX_CELLS = 1_000_000


@dataclass(frozen=True)
class Grid:
    """Cell ``row * columns + column`` has the id ``row_column``. Rows rise with y."""

    rows: int
    columns: int
    cell: float = 1.0  # the side of a cell
    first: tuple[float, float] = (0.0, 0.0)  # the centre of cell 0

    def __post_init__(self) -> None:
        size = f"{self.rows} by {self.columns}"
        check_setting("the grid", size, min(self.rows, self.columns) > 0, "at least 1 by 1")
        if self.rows * self.columns > MAX_CELLS:
            raise InputError(
                f"the grid has {size} cells, and the limit is {MAX_CELLS:,}. Use larger cells"
            )

    @property
    def places(self) -> Ints:
        """The column and the row of each cell."""
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        return np.stack([column, row], axis=1)

    @property
    def centres(self) -> Floats:
        return self.cell * self.places + np.array(self.first)

    def index(self, places: Ints) -> Ints:
        """The cell at each (column, row), or -1 outside the grid."""
        inside = ((places >= 0) & (places < [self.columns, self.rows])).all(axis=-1)
        return np.where(inside, places[..., 1] * self.columns + places[..., 0], -1)

    def moves(self) -> tuple[Ints, Ints, Ints]:
        """Each move's two cells, and its direction ``3 * (dy + 1) + dx + 1``. 4 is staying."""
        shifts = Grid(3, 3).places - 1
        target = self.index(self.places[:, None] + shifts)
        source, direction = np.nonzero(target >= 0)
        return source, target[source, direction], direction

    def network(self, layers: pd.DataFrame | None = None) -> Network:
        """The cells, with ``x``, ``y`` and the layers. Moves have ``stay`` and ``diagonal``."""
        source, target, direction = self.moves()
        centres, half = self.centres, np.array([0.3 * self.cell, 0])
        cells = pd.DataFrame(centres, columns=["x", "y"])
        moves = {"stay": direction == 4, "diagonal": np.isin(direction, (0, 2, 6, 8))}
        return Network(
            np.array([f"{row}_{column}" for column, row in self.places], dtype=object),
            source,
            target,
            link_attributes=cells if layers is None else cells.join(layers),
            turn_attributes=pd.DataFrame(moves),
            geometry=Shapes.straight(centres - half, centres + half),  # a cell is drawn as a dash
        )
