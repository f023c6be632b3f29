"""Betweenness: how much each link and turn would be used if all places were alike.

It needs the network alone, and tells through roads from back streets before any count is seen.
``betweenness`` loads quickest routes, and ``logit_betweenness`` all routes, by recursive logit.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rlflow.core import Network
from rlflow.core.angles import turn_angles
from rlflow.core.arrays import Floats, Ints, sum_by
from rlflow.core.link_quantities import link_costs, positive_column
from rlflow.features.roads import trip_ends, zones
from rlflow.solvers.elimination import Engine
from rlflow.solvers.shortest_paths import shortest_paths

BETWEENNESS_PAIRS = 20_000

ROUNDS = 8  # each has its own costs
ORIGINS = 250  # the most in one round; the rounds take turns with more
DESTINATIONS = 60  # the most for one origin in one round
COST_NOISE = 0.1  # sigma of a lognormal factor, so that near-equal routes share the trips
DECAY = 0.7  # of the mean cost: over this, the pull of a destination falls by a factor e


@dataclass(frozen=True, eq=False)
class Betweenness:
    """Trips on quickest routes, in units of the mean link's load."""

    starts: Floats  # (num_links,)
    turns: Floats  # (num_turns,)
    ends: Floats  # (num_links,)


@lru_cache(maxsize=1)  # cross-validation fits one network many times
def betweenness(network: Network) -> Betweenness:
    """Send the same number of trips from every place, more of them to nearer places."""
    assert network.nodes is not None
    rng, size = np.random.default_rng(0), network.num_links
    places, costs = rng.permutation(np.flatnonzero(trip_ends(network))), travel_costs(network)
    through_zone = zones(network)[network.nodes.head[network.turn_from]]
    detour = 100 * np.median(costs) * through_zone  # connectors are no short cuts
    starts, turns, ends = np.zeros(size), np.zeros(network.num_turns), np.zeros(size)
    stride = next((n for n in (1, 2, 4) if len(places) <= n * ORIGINS), ROUNDS)
    for index in range(ROUNDS):
        origins = places[index % stride :: stride][:ORIGINS]
        each = min(DESTINATIONS, len(places))
        targets = np.concatenate([rng.choice(places, each, replace=False) for _ in origins])
        sources = np.repeat(origins, each)
        sources, targets = sources[sources != targets], targets[sources != targets]
        noisy = costs * rng.lognormal(0, COST_NOISE, size)
        paths = shortest_paths(network, sources, targets, noisy, detour)
        if paths.found.any():
            weights = _gravity(sources[paths.found], paths.costs[paths.found])
            trips = replace(paths.trips(), weights=weights)
            starts += sum_by(trips.first, weights, size)
            turns += trips.turn_loads(network)
            ends += sum_by(trips.last, weights, size)
    unit = (starts.sum() + turns.sum()) / size or 1.0
    return Betweenness(starts / unit, turns / unit, ends / unit)


def _gravity(origins: Ints, costs: Floats) -> Floats:
    pull = np.exp(-np.minimum(costs / (DECAY * costs.mean()), 50))
    return pull / np.bincount(origins, pull)[origins]


def travel_costs(network: Network) -> Floats:
    """Free-flow time, else length, else 1. A link with none is cheap, as connectors are."""
    costs, _ = link_costs(network, positive_column, ("free_speed", "speed"))
    return np.nan_to_num(costs, nan=np.nanmedian(costs) / 2)


def logit_betweenness(network: Network) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The use of links and turns by routes with few links and bends, between random ends.

    It ignores the attributes, so that changing one link's cannot move rewards across the city.
    """
    engine = Engine(network)
    ends = np.random.default_rng(0).integers(network.num_links, size=(2, BETWEENNESS_PAIRS))
    choices = np.diff(network.turn_ptr)[network.turn_from]
    cost = np.log(choices) + 0.5 + np.nan_to_num(np.abs(turn_angles(network)))
    flows = engine.solve(-cost).flows(engine.queries(*ends), np.ones(BETWEENNESS_PAIRS))
    floor = 0.05 * flows.links.mean() or 1.0
    links = {"betweenness": np.log1p(flows.links / floor)}
    turns = {
        "share of the flow out": flows.turns / (flows.links[network.turn_from] + floor),
        "share of the flow in": flows.turns / (flows.links[network.turn_to] + floor),
    }
    return links, turns
