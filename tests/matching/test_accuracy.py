"""F-scores on real tracks with checked routes, and on generated ones."""

from dataclasses import replace

import numpy as np
import pytest

from rlflow.core import Trips
from rlflow.datasets.city import GeneratedCity
from rlflow.datasets.gps import drive, thinned, with_noise
from rlflow.evaluation.metrics import f_score, false_u_turns
from rlflow.io import read_network, read_trips
from rlflow.io.points import read_points
from rlflow.matching import match
from rlflow.matching.plane import common_plane
from rlflow.solvers.shortest_paths import shortest_paths


def metres(network):
    lines = common_plane(network, False).shapes.lines()
    return np.array([np.hypot(*np.diff(line, axis=0).T).sum() for line in lines])


def scores(network, points, truth):
    trips = match(network, points).trips
    trips.turns(network)
    return f_score(network, trips, truth, metres(network)), false_u_turns(network, trips, truth)


@pytest.fixture(scope="module")
def real(shared):
    cases = []
    for path in sorted(shared("cases/gps").glob("*/gps.csv")):
        network = read_network(path.with_name("network"))
        truth = read_trips(path.with_name("true_route.csv"), network)
        cases.append((network, read_points(path), truth))
    assert len(cases) == 8

    def scored(change):
        return np.array([scores(net, change(points), truth) for net, points, truth in cases]).T

    return scored


def test_real_tracks(real):
    f, u_turns = real(lambda points: points)
    assert f.mean() >= 99.5
    assert f.min() >= 98
    assert u_turns.sum() == 0


@pytest.mark.parametrize("seed", range(3))
def test_real_tracks_with_added_noise(real, seed):
    rng = np.random.default_rng(seed)
    f, u_turns = real(lambda points: with_noise(points, 10, rng))
    assert f.mean() > 99
    assert u_turns.sum() <= 1


@pytest.mark.parametrize("phase", [0, 40, 80])
def test_real_tracks_with_a_point_every_two_minutes(real, phase):
    f, u_turns = real(lambda points: thinned(points, 120, phase))
    assert f.mean() > 95
    assert u_turns.sum() <= 2


@pytest.fixture(scope="module")
def city():
    network, population = GeneratedCity(size=10).population()
    chosen = population.select(np.random.default_rng(0).choice(len(population), 60))
    return network, Trips.numbered(chosen.links, chosen.ptr)


@pytest.mark.parametrize(
    ("seconds", "noise", "least"), [(1, 20, 99.5), (10, 10, 99.5), (60, 10, 95)]
)
def test_generated_city(city, seconds, noise, least):
    network, truth = city
    points = with_noise(thinned(drive(network, truth), seconds), noise, np.random.default_rng(0))
    f, u_turns = scores(network, points, truth)
    assert f > least
    assert u_turns == 0


def test_curved_links_in_feet_with_turn_bans(shared):
    network, rng = read_network(shared("formats/gmns-lima")), np.random.default_rng(0)
    ends = rng.integers(network.num_links, size=(2, 20))
    costs = metres(network) * rng.lognormal(0, 0.3, network.num_links)
    truth = shortest_paths(network, *ends, costs, origin="link", destination="link").trips()
    points = thinned(drive(network, truth, speed=40), 5)
    f, u_turns = scores(network, replace(points, xy=rng.normal(points.xy, 25)), truth)
    assert f > 99
    assert u_turns == 0
