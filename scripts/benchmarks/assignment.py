"""User equilibrium to a relative gap of 1e-4, on one thread, beside AequilibraE's best algorithm.

AEQUILIBRAE_PYTHON names a Python that has AequilibraE 2. Without it, only ours is timed.
Both times are from a network and a matrix in memory to the flows, after compilation.
"""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from rlflow.core import Demand, Network
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.equilibrium import Equilibrium
from rlflow.solvers.assignment.deterministic import user_equilibrium

GAP = 1e-4
PROBLEMS = {  # each with how often it is timed; the best time counts
    "Sioux Falls": (Equilibrium("sioux_falls"), 20),
    "Berlin-Friedrichshain": (Equilibrium("berlin_friedrichshain"), 20),
    "Anaheim": (Equilibrium("anaheim"), 20),
    "a generated city": (GeneratedCity(size=40), 2),
    "Berlin-Center": (Equilibrium("berlin_center"), 2),
}


def rival(python: str, network: Network, demand: Demand, repeats: int) -> dict:
    nodes, links = network.nodes, network.link_attributes
    assert nodes is not None
    zones = np.union1d(np.flatnonzero(nodes.centroid), [demand.origins, demand.destinations])
    matrix = np.zeros((len(zones), len(zones)))
    matrix[tuple(np.searchsorted(zones, [demand.origins, demand.destinations]))] = demand.volumes
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            path := Path(folder) / "problem.npz",
            **{name: links[name] for name in ("capacity", "b")},
            power=np.maximum(links["power"], 1),  # it refuses a power or a time of 0
            free_flow_time=np.maximum(links["free_flow_time"], 1e-9),
            a_node=nodes.tail + 1,
            b_node=nodes.head + 1,
            zones=zones + 1,
            matrix=matrix,
            blocked=nodes.centroid.any(),
        )
        script = Path(__file__).with_name("assignment_rival.py")
        printed = subprocess.check_output(
            [python, script, path, str(GAP), str(repeats)],
            env=os.environ | {"OMP_NUM_THREADS": "1", "AEQ_SHOW_PROGRESS": "FALSE"},
        )
    return json.loads(printed.splitlines()[-1])


def main() -> None:
    for name, (source, repeats) in PROBLEMS.items():
        data = source.unassigned()
        network, demand = data.network, data.demand
        seconds = np.inf
        for _ in range(repeats):
            began = time.process_time()
            result = user_equilibrium(network, demand, gap=GAP)
            seconds = min(seconds, time.process_time() - began)
        line = f"{name}: {network.num_links:,} links, {len(demand):,} pairs. "
        line += f"{seconds:.4f} s of CPU in {result.status.steps} steps"
        if python := os.environ.get("AEQUILIBRAE_PYTHON"):
            other = rival(python, network, demand, repeats)
            apart = np.abs(result.link_flows - other["flows"]).sum() / result.link_flows.sum()
            line += f"; {other['name']} {other['seconds']:.4f} s in {other['steps']}"
            line += f": {other['seconds'] / seconds:.1f} times, with flows {apart:.1%} apart"
        print(line, flush=True)
