"""A taxi fleet's equilibrium on Berlin-Center, with generated demand and generated drivers."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rlflow.core.layout import drawing
from rlflow.core.link_quantities import link_lengths
from rlflow.core.ride_mdp import RideMDP
from rlflow.core.subnetwork import Subnetwork, link_middles
from rlflow.datasets.equilibrium import CITIES
from rlflow.datasets.fleet.sources import cruising_minutes, generate_requests
from rlflow.datasets.fleet.world import World
from rlflow.evaluation.metrics import turn_mismatch
from rlflow.io import read_network
from rlflow.solvers.fleet.as_published import printed_equilibrium
from rlflow.solvers.fleet.driver import Driver
from rlflow.solvers.fleet.equilibrium import TOLERANCE, FleetState, equilibrium

TAXIS, REQUESTS, METRES_A_SECOND = 1000, 100_000, 11.0


def berlin() -> World:
    part = Subnetwork.strongly_connected(read_network(CITIES["berlin_center"].fetch_network()))
    shapes, lengths = drawing(part.network), link_lengths(part.network)
    drawn = np.linalg.norm(shapes.points[1::2] - shapes.points[::2], axis=1)
    places = link_middles(shapes) * lengths.sum() / drawn.sum()  # the file's unit is not metres
    requests = generate_requests(places, REQUESTS, np.random.default_rng(0))
    minutes = cruising_minutes(lengths / METRES_A_SECOND)
    return World(part, places, minutes, requests, np.array([16]), TAXIS, tastes=0)


def timed(
    solve: Callable[..., FleetState], mdp: RideMDP, driver: Driver
) -> tuple[FleetState, float]:
    began = time.process_time()
    return solve(mdp, driver), time.process_time() - began


def main() -> None:
    world = berlin()
    mdp, driver = world.mdp(0), world.driver(0)
    network = mdp.network
    print(f"Berlin-Center, generated demand: {network.num_links:,} links, tolerance {TOLERANCE:g}")
    first = timed(equilibrium, mdp, driver)[1]
    fast, seconds = timed(equilibrium, mdp, driver)
    slow, slow_seconds = timed(printed_equilibrium, mdp, driver)
    print(f"  fast     {seconds:.2f} s of CPU, {fast.status.steps} steps ({first:.2f} s at first)")
    print(f"  printed  {slow_seconds:.2f} s of CPU, {slow.status.steps} steps")
    apart = turn_mismatch(network, fast.turns, slow.turns)
    print(f"  {slow_seconds / seconds:.1f} times faster (target: 5), and {apart:.1e} apart")
    for taxis in (TAXIS // 10, TAXIS, 10 * TAXIS):
        state, seconds = timed(equilibrium, replace(mdp, taxis=taxis), driver)
        fleet, steps = state.vacant + state.occupied, state.status.steps
        print(
            f"  {taxis:>6,} taxis  {seconds:.2f} s of CPU, {steps} steps of "
            f"{1000 * seconds / steps:.0f} ms, fleet {fleet:,.3f}"
        )
