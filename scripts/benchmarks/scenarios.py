"""How well ``whatif`` on the default model predicts a change: generated cities, and real ones.

The real cases are read from the folder RLFLOW_CASES, and skipped where that is absent.
"""

import logging
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import command
from scenario_cities import change_of, trial

from rlflow import Kriging, read_counts, read_network, save_model
from rlflow.core.arrays import Floats
from rlflow.core.layout import places_in_metres
from rlflow.core.protocols import Model
from rlflow.core.scenario import Scenario
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.equilibrium import Equilibrium
from rlflow.io.link_changes import find_links
from rlflow.io.new_links import read_new_links
from rlflow.models.scenario.forecast import ForecastSettings, forecast

CASES = Path(os.environ.get("RLFLOW_CASES", Path(__file__).resolve().parents[3] / "shared/cases"))
LAYOUTS = range(11, 17)  # the model was developed on others
PRIORS = {"distorted matrix": 1.0, "half as distorted": 0.5, "counts alone": 1.0}


def error(change: Floats, true: Floats) -> float:
    return 100 * np.abs(change - true).sum() / np.abs(true).sum()


def generated() -> None:
    rows = []
    for layout in LAYOUTS:
        city = GeneratedCity(layout=layout).population()
        for prior, distortion in PRIORS.items():
            known = trial(*city, distortion, layout)
            demand = None if prior == "counts alone" else known.prior
            model = Kriging().fit(known.network, known.counts, demand=demand)
            for name, (scenario, true) in known.scenarios.items():
                result = forecast(model, scenario)
                change = result.after.links - result.before.links
                covered = (np.abs(change - true) <= result.margin)[
                    abs(true) > 0.02 * abs(true).max()
                ]
                row = {"prior": prior, "scenario": name, "error": error(change, true)}
                if demand is not None:
                    row["uncorrected"] = error(change_of(known.network, demand, scenario), true)
                rows.append(row | {"coverage": 100 * covered.mean()})
    figures = {"error": ["mean", "min", "max"], "uncorrected": "mean", "coverage": "mean"}
    print(pd.DataFrame(rows).groupby(["prior", "scenario"], sort=False).agg(figures).round(1))


def public() -> None:
    """The same trial with the distorted matrix, on networks of other kinds."""
    for name in ("anaheim", "berlin_friedrichshain", "sioux_falls"):
        known = trial(*Equilibrium(city=name, gap=1e-6).population(), 1.0, LAYOUTS[0])
        model = Kriging().fit(known.network, known.counts, demand=known.prior)
        for kind, (scenario, true) in known.scenarios.items():
            result = forecast(model, scenario)
            ours = error(result.after.links - result.before.links, true)
            plain = error(change_of(known.network, known.prior, scenario), true)
            print(f"{name}, {kind}: error {ours:.1f}, uncorrected {plain:.1f}")


def fitted(case: str, counts: str = "counts.csv") -> Model:
    network = read_network(CASES / case / "network")
    return Kriging().fit(network, read_counts(CASES / case / counts, network))


def brno() -> None:
    """2013's totals only score."""
    model, folder = fitted("brno-tunnels", "counts_2012.csv"), CASES / "brno-tunnels"
    scenario = Scenario(network=read_new_links(folder / "new_links.csv", model.network))
    result = forecast(model, scenario)
    plain = forecast(model, scenario, settings=ForecastSettings(discount=False))
    later = read_counts(folder / "counts_2013.csv", result.after.network)
    new = later.links[:, model.network.num_links :].sum(axis=1) > 0
    rows = {"no change": result.before, "whatif": result.after, "undiscounted": plain.after}
    for name, flows in rows.items():
        misses = 100 * np.abs(flows.at(later) - later.values) / later.values.sum()
        print(f"Brno, {name}: WAPE {misses.sum():.1f}, of which new roads {misses[new].sum():.1f}")


def roanoke() -> None:
    model = fitted("roanoke")
    network, link = model.network, find_links(model.network, "1803")[0]
    result = forecast(model, Scenario(np.arange(network.num_links) == link))
    places = places_in_metres(network)
    away, change = np.hypot(*(places - places[link]).T), result.after.links - result.before.links
    top = np.argsort(-change)[:10]
    print(
        f"Roanoke, link 1803 with {-change[link]:.0f} vehicles closed: the largest gain, "
        f"{change.max():.0f}, is {away[top[0]]:.0f} m away, and the ten largest within "
        f"{away[top].max():.0f} m"
    )


def stockholm() -> None:
    model = fitted("stockholm")
    busiest = model.network.link_ids[model.flows().links.argmax()]
    with tempfile.TemporaryDirectory() as folder:
        save_model(model, Path(folder, "fit"))
        settings = f"model={folder}/fit", f"close=[{busiest}]", f"out={folder}/out"
        print("Stockholm, its busiest link closed:", command("whatif", *settings))


def main() -> None:
    logging.disable(logging.WARNING)
    generated()
    public()
    if CASES.is_dir():
        brno()
        roanoke()
        stockholm()
