"""Whole runs of ``rlflow fit method=ru_irl`` on large cities, with generated trips."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from elimination import SAMPLED_DESTINATIONS, baseline, load, random_ends
from measure import command, isolated

from rlflow.core import Network
from rlflow.io import write_gmns, write_trips
from rlflow.models.route_choice.routing import Routing
from rlflow.models.route_choice.sampling import sample_routes
from rlflow.rewards.linear import LinearReward

TRUTH = {"free_flow_time": -0.3, "link_constant": -1.0, "u_turn": -3.0}  # times have a mean of 1
RUNS = [("Chicago regional", 10_000), *(("Sydney", size) for size in (10_000, 100_000, 1_000_000))]
SYDNEY_DESTINATIONS = 1000  # drawing trips needs a pass over the network for each destination


def generate(city: str, size: int, folder: Path) -> str:
    """Write a network and trips, and say what one evaluation by the baseline would take."""
    network, reward = load(city)
    times = np.zeros(network.num_links)
    times[network.turn_to] = (reward + 1.4) / -0.3
    network = replace(network, link_attributes=pd.DataFrame({"free_flow_time": times}))
    first, last = random_ends(network, size)
    if city == "Sydney":
        last = np.resize(last[:SYDNEY_DESTINATIONS], size)
    rewards = LinearReward(tuple(TRUTH), tuple(TRUTH), np.array([*TRUTH.values()])).rewards(network)
    trips = sample_routes(Routing(network), rewards, first, last, np.random.default_rng(0))
    write_gmns(folder / "network", network)
    write_trips(folder / "trips.csv", network, trips)
    said = f"{network.num_links:,} links, {size:,} trips of {trips.lengths.mean():.0f} links"
    return said if city == "Sydney" else f"{said}; {one_evaluation(network, reward, first, last)}"


def one_evaluation(
    network: Network, reward: np.ndarray, first: np.ndarray, last: np.ndarray
) -> str:
    assert network.nodes is not None
    ends = network.nodes.head[last]
    sample = np.isin(ends, pd.unique(ends)[:SAMPLED_DESTINATIONS])
    *_, factoring, each = baseline(network, reward, first[sample], ends[sample])
    return f"one evaluation by SciPy takes {factoring + each * len(set(ends)):.1f} s of CPU"


def main() -> None:
    for city, size in RUNS:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            print(f"{city}: {isolated(generate, city, size, folder).result}", flush=True)
            arguments = [f"data.network={folder}/network", f"data.trips={folder}/trips.csv"]
            arguments += [f"method.features=[{','.join(TRUTH)}]", f"out={folder}/run"]
            print(f"  the whole command: {command('fit', 'method=ru_irl', *arguments)}")
            metrics = json.loads((folder / "run/metrics.json").read_text())
            estimates = pd.read_csv(folder / "run/coefficients.csv")["estimate"].round(3).tolist()
            print(
                f"  of which fitting: {metrics['seconds']:.1f} s, converged: {metrics['converged']}"
            )
            print(f"  estimates {estimates} of {list(TRUTH.values())}", flush=True)
