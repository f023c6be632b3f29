"""Our methods beside SUMO's routeSampler, on the simulated trips of Bologna (Andrea Costa).

It needs the extra ``sumo``, and in RLFLOW_BOLOGNA the folder of that scenario from
DLR-TS/sumo-scenarios. Each tool gets the same two files. Times are of CPU, from reading the files
to the answer, without starting Python.
"""

import contextlib
import importlib
import importlib.util
import io
import logging
import os
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from rlflow.baselines import Ipf, Scaled
from rlflow.core import Counts, Network, Trips
from rlflow.core.arrays import Floats
from rlflow.core.protocols import HasFlows, Method, require
from rlflow.datasets.base import Dataset
from rlflow.datasets.sampling import Sampling, observe
from rlflow.evaluation.fitting import fit_method
from rlflow.evaluation.metrics import uncounted_wape
from rlflow.io import read_counts, read_network, read_trips, write_sumo_routes
from rlflow.methods.fusion import Fusion
from rlflow.methods.irl_f import IrlF

BESIDE = Path(__file__).resolve().parents[3] / "shared/formats/sumo-bologna-acosta"
SCENARIO = Path(os.environ.get("RLFLOW_BOLOGNA", BESIDE))
SAMPLING = Sampling(probes="binomial", rate=0.1, counted=0.3)
SEEDS = range(10)
PROBES, COUNTS, SAMPLED = "probes.rou.xml", "counts.xml", "sampled.rou.xml"


def write_counts(path: Path, counts: Counts) -> None:
    pairs = zip(counts.names, counts.values, strict=True)
    edges = "".join(f'<edge id="{name}" entered="{value:.0f}"/>\n' for name, value in pairs)
    path.write_text(f'<data><interval id="all" begin="0" end="3600">\n{edges}</interval></data>')


def ours(method: Method, folder: Path) -> tuple[Floats, float]:
    began = time.process_time()
    network = read_network(SCENARIO)
    trips, counts = read_trips(folder / PROBES, network), read_counts(folder / COUNTS, network)
    flows = require(fit_method(method, Dataset(network, trips, counts)), HasFlows).flows()
    return flows.links, time.process_time() - began


def route_sampler(network: Network, total: float, folder: Path) -> tuple[Floats, float]:
    tools = str(Path(importlib.import_module("sumo").SUMO_HOME) / "tools")
    if tools not in sys.path:
        sys.path.append(tools)
    tool = importlib.import_module("routeSampler")
    files = ["-r", folder / PROBES, "-d", folder / COUNTS, "-o", folder / SAMPLED]
    flags = ["--weighted", "--total-count", round(total), "--optimize", 5]
    began = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        tool.main(tool.get_options([str(word) for word in files + flags]))
    seconds = time.process_time() - began
    return read_trips(folder / SAMPLED, network).link_loads(network), seconds


def contenders(
    population: Trips, data: Dataset
) -> dict[str, Callable[[Path], tuple[Floats, float]]]:
    """routeSampler needs the number of trips. It gets the scaled probes' total, or the truth."""
    network, probes, counts = data.network, data.trips, data.counts
    assert probes is not None
    assert counts is not None
    estimate = (
        probes.total * counts.values.sum() / (counts.links @ probes.link_loads(network)).sum()
    )
    methods: list[Method] = [Scaled(), Ipf(), IrlF(), Fusion()]
    return {
        **{method.name: partial(ours, method) for method in methods},
        "routeSampler": partial(route_sampler, network, estimate),
        "routeSampler, told the true total": partial(route_sampler, network, population.total),
    }


def main() -> None:
    if importlib.util.find_spec("sumo") is None or not SCENARIO.exists():
        print('skipped: this needs pip install ".[sumo]" and the scenario in RLFLOW_BOLOGNA')
        return
    logging.disable(logging.WARNING)
    network = read_network(SCENARIO)
    population = read_trips(SCENARIO / "acosta.rou.xml", network)
    truth, results = population.link_loads(network), defaultdict(list)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for seed in SEEDS:
            data = observe(network, population, SAMPLING, seed)
            assert data.trips is not None
            assert data.counts is not None
            write_sumo_routes(folder / PROBES, network, data.trips)
            write_counts(folder / COUNTS, data.counts)
            for label, run in contenders(population, data).items():
                flows, seconds = run(folder)
                results[label].append((uncounted_wape(flows, truth, data.counts), seconds))
    print(f"Bologna: {population.total:,.0f} trips, {SAMPLING.describe()}, {len(SEEDS)} draws")
    rival = np.array(results["routeSampler"])[:, 0]
    for label, rows in results.items():
        errors, seconds = np.array(rows).T
        print(
            f"  {label:<34} WAPE {errors.mean():.2f} ± {errors.std(ddof=1):.2f}, "
            f"below routeSampler in {(errors < rival).sum()}, median {np.median(seconds):.2f} s"
        )
