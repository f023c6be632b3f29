"""Draws the README's picture: python scripts/picture.py docs/flows.png"""

import sys

from matplotlib.figure import Figure

from rlflow import Kriging, compare_methods
from rlflow.baselines.trees import Trees
from rlflow.datasets.roanoke import Roanoke
from rlflow.report.maps import draw_flows

data = Roanoke(zones=False).load(seed=0)
compared = compare_methods([Trees(), Kriging()], data, folds=5)

figure = Figure(figsize=(10, 4.3), layout="constrained")
on_map, against = figure.subplots(1, 2, width_ratios=[1.35, 1])
draw_flows(on_map, compared.models["kriging"].flows())
on_map.set_title("Estimated weekday flows in Roanoke")
against.axline((0, 0), slope=1, color="lightgrey", linewidth=0.8, zorder=0)
for name, colour in (("trees", "#adb5bd"), ("kriging", "#0b7285")):
    estimates = compared.estimates[name]
    against.scatter(data.counts.values, estimates, s=9, color=colour, linewidth=0, label=name)
against.set(title="Held-out real counts", xlabel="count", ylabel="estimate", aspect="equal")
against.spines[["top", "right"]].set_visible(False)
against.legend(frameon=False)
figure.savefig(sys.argv[1], dpi=110)
