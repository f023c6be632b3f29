"""Map matching: accuracy, and speed beside leuvenmapmatching.

RLFLOW_GPS names a folder of real tracks: */network, */gps.csv and */true_route.csv.
Tracks generated on the generated city need no files.
"""

import logging
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from leuvenmapmatching.map.inmem import InMemMap
from leuvenmapmatching.matcher.distance import DistanceMatcher

from rlflow.core import Network, Trips
from rlflow.core.arrays import Floats
from rlflow.core.points import Points
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.gps import drive, thinned, with_noise
from rlflow.evaluation.metrics import f_score, false_u_turns
from rlflow.io import read_network, read_trips
from rlflow.io.points import read_points
from rlflow.matching import match
from rlflow.matching.plane import common_plane

REAL = Path(os.environ.get("RLFLOW_GPS", Path(__file__).resolve().parents[3] / "shared/cases/gps"))
LEUVEN_SPACING = 20.0  # metres between the points that it gets, which makes it several times faster


@dataclass(frozen=True)
class Case:
    network: Network
    points: Points
    truth: Trips

    def lengths(self) -> Floats:
        lines = common_plane(self.network, self.points.geographic).shapes.lines()
        return np.array([np.hypot(*np.diff(line, axis=0).T).sum() for line in lines])


def real_cases() -> list[Case]:
    cases = []
    for path in sorted(REAL.glob("*/gps.csv")):
        network = read_network(path.with_name("network"))
        truth = read_trips(path.with_name("true_route.csv"), network)
        cases.append(Case(network, read_points(path), truth))
    return cases


def generated_case(size: int, trips: int) -> Case:
    network, population = GeneratedCity(size).population()
    rng = np.random.default_rng(0)
    chosen = population.select(rng.choice(len(population), trips, replace=False))
    truth = Trips.numbered(chosen.links, chosen.ptr)
    return Case(network, with_noise(drive(network, truth), 5, rng), truth)


def ours(case: Case) -> Trips:
    return match(case.network, case.points).trips


def leuven(case: Case) -> Trips:
    """In metres, with its spatial index and on thinned points: its fastest form."""
    nodes, plane = case.network.nodes, common_plane(case.network, case.points.geographic)
    assert nodes is not None
    assert nodes.xy is not None
    link_of = {pair: link for link, pair in enumerate(zip(nodes.tail, nodes.head, strict=True))}
    graph = {node: ((y, x), []) for node, (x, y) in enumerate(plane.place(nodes.xy).tolist())}
    for tail, head in link_of:
        graph[tail][1].append(int(head))
    roads = InMemMap("roads", use_latlon=False, use_rtree=True, index_edges=True, graph=graph)
    paths = []
    for track in np.split(plane.place(case.points.xy), case.points.ptr[1:-1]):
        matcher = DistanceMatcher(
            roads, max_dist=100, obs_noise=10, obs_noise_ne=20, dist_noise=20, max_lattice_width=8
        )
        states, _ = matcher.match(spaced(track), unique=True)
        paths.append([link_of[state] for state in states if state in link_of])
    return Trips.from_paths([path for path in paths if path])


def spaced(track: Floats) -> list[tuple[float, float]]:
    kept = [(track[0, 1], track[0, 0])]
    for x, y in track.tolist():
        if (y - kept[-1][0]) ** 2 + (x - kept[-1][1]) ** 2 >= LEUVEN_SPACING**2:
            kept.append((y, x))
    return kept


def run(label: str, matcher: Callable[[Case], Trips], cases: list[Case]) -> float:
    """Print the scores, and return the points a second of CPU, the network's set-up included."""
    began = time.process_time()
    results = list(zip(cases, map(matcher, cases), strict=True))
    rate = sum(len(case.points.xy) for case in cases) / (time.process_time() - began)
    scores = [f_score(case.network, found, case.truth, case.lengths()) for case, found in results]
    turns = sum(false_u_turns(case.network, found, case.truth) for case, found in results)
    print(
        f"  {label:<28} F {np.mean(scores):.2f} (lowest {min(scores):.2f}), "
        f"{turns} false U-turns, {rate:,.0f} points a second",
        flush=True,
    )
    return rate


def compare(title: str, cases: list[Case]) -> None:
    print(f"{title}: {sum(len(case.points.xy) for case in cases):,} points")
    ratio = run("rlflow", ours, cases) / run("leuvenmapmatching", leuven, cases)
    print(f"  rlflow is {ratio:.0f} times as fast")
    rng = np.random.default_rng(1)
    changes = {
        "10 m of added noise": lambda points: with_noise(points, 10, rng),
        "20 m of added noise": lambda points: with_noise(points, 20, rng),
        "a point every 30 s": lambda points: thinned(points, 30),
        "a point every 120 s": lambda points: thinned(points, 120),
    }
    for label, change in changes.items():
        run(label, ours, [replace(case, points=change(case.points)) for case in cases])


def main() -> None:
    logging.disable(logging.WARNING)
    city = generated_case(14, 50)
    ours(city)  # compiles the kernels, which happens once for an install
    if cases := real_cases():
        compare(f"{len(cases)} real tracks", cases)
    else:
        print(f"No real tracks in {REAL}")
    compare("50 generated tracks with 5 m of noise", [city])
