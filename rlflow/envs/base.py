"""What the environments share: their defaults, and frames for ``rgb_array`` rendering."""

from collections.abc import Iterable
from functools import cached_property
from itertools import product
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from rlflow.core import Network
from rlflow.core.arrays import Floats
from rlflow.core.errors import check_choice, check_setting
from rlflow.core.layout import drawing

SIZE, MARGIN = 512, 16  # pixels
Observed = TypeVar("Observed")


class Canvas:
    """A network drawn once in grey, on which each frame highlights some links."""

    def __init__(self, network: Network) -> None:
        shapes = drawing(network)
        low, high = np.nanmin(shapes.points, axis=0), np.nanmax(shapes.points, axis=0)
        scale = (SIZE - 2 * MARGIN) / ((high - low).max() or 1.0) * np.array([1, -1])
        pixels = (SIZE / 2 + scale * (line - (low + high) / 2) for line in shapes.lines())
        self._lines = [line[np.isfinite(line).all(axis=1)].ravel().tolist() for line in pixels]
        self._background = Image.new("RGB", (SIZE, SIZE), "white")
        self._draw(self._background, range(network.num_links), "lightgrey", 2)

    def _draw(self, image: Image.Image, links: Iterable[int], colour: str, width: int) -> None:
        pen = ImageDraw.Draw(image)
        for link in links:
            pen.line(self._lines[link], fill=colour, width=width)

    def frame(self, layers: Iterable[tuple[Iterable[int], str, int]]) -> NDArray[np.uint8]:
        """The picture with each layer of (links, colour, width in pixels) on top, in order."""
        image = self._background.copy()
        for layer in layers:
            self._draw(image, *layer)
        return np.array(image)


class DrawnEnv(gym.Env[Observed, Any]):
    """An environment that can draw its episode on its network."""

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012 (Gymnasium's API)

    def __init__(self, network: Network, render_mode: str | None) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self._drawn, self.render_mode = network, render_mode

    @cached_property
    def _canvas(self) -> Canvas:
        return Canvas(self._drawn)

    def _frame(self, goals: list[int], route: list[int], width: int = 3) -> Any:
        if self.render_mode is None:
            return None
        layers = (goals, "seagreen", width), (route, "royalblue", 4), (route[-1:], "red", 6)
        return self._canvas.frame(layers)


def checked_table(name: str, values: Floats | None, size: int, default: float) -> Floats:
    table = np.full(size, default) if values is None else np.array(values, dtype=np.float64)
    check_setting(f"the shape of {name}", table.shape, table.shape == (size,), f"({size},)")
    return table


def small_grid(size: int = 4) -> Network:
    places = {f"{x}{y}": (float(x), float(y)) for x, y in product(range(size), repeat=2)}
    links = {
        f"{a}-{b}": (a, b)
        for (a, here), (b, there) in product(places.items(), repeat=2)
        if abs(here[0] - there[0]) + abs(here[1] - there[1]) == 1
    }
    return Network.from_links(links, coordinates=places)
