"""A layer of a map as a still picture."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, PowerNorm

from rlflow.core import Network, Shapes
from rlflow.core.arrays import Bools
from rlflow.report.layers import POWER, MapLayer
from rlflow.report.sketch import middles


def draw_layer(
    axes: Axes, network: Network, shapes: Shapes, layer: MapLayer, detectors: Bools, closed: Bools
) -> None:
    pen = min(1, (1000 / network.num_links) ** 0.35)  # large networks get thinner lines
    lines, sizes = shapes.lines(), layer.shares()[: network.num_links]
    order = np.argsort(sizes)[np.sort(sizes) > 1e-4]
    top = layer.top
    axes.add_collection(LineCollection(lines, colors="#d9dde2", linewidths=0.6 * pen))
    roads = LineCollection(
        [lines[link] for link in order],
        linewidths=pen * (0.6 + 3.4 * sizes[order] ** 0.7),
        array=layer.values[order],
        cmap=LinearSegmentedColormap.from_list(layer.name, layer.palette),
        norm=Normalize(-top, top) if layer.signed else PowerNorm(POWER, 0, top),
        capstyle="round",
    )
    axes.add_collection(roads)
    axes.figure.colorbar(roads, ax=axes, shrink=0.5, label=layer.label.lower())
    ring = {"facecolor": "white", "edgecolor": "#0b7285", "linewidth": 0.7 * pen}
    _mark(axes, shapes, detectors, "detector", s=9 * pen**2, **ring)
    _mark(axes, shapes, closed, "closed", marker="X", s=40, color="black")
    axes.autoscale()
    axes.set_aspect("equal")
    axes.set_axis_off()


def _mark(axes: Axes, shapes: Shapes, links: Bools, label: str, **style: Any) -> None:
    if links.any():
        x, y = middles(shapes)[links].T
        axes.scatter(x, y, zorder=3, label=label, **style)
        axes.legend(loc="lower left", frameon=False)
