from dataclasses import replace

import numpy as np
import pytest

from rlflow.baselines.fleet import observe_markets
from rlflow.core import InputError, Network, Trips
from rlflow.core.fleet import Rides, Traces
from rlflow.core.subnetwork import Subnetwork
from rlflow.datasets.fleet.world import PATIENCE
from rlflow.solvers.fleet.markets import estimate_markets
from rlflow.solvers.fleet.tally import fill_gaps, tally, zone_name, zone_of
from tests.fleets import morning

LINKS = {"spur": ("X", "A"), "a": ("A", "B"), "b": ("B", "C"), "c": ("C", "D"), "d": ("D", "A")}
RING = Network.from_links(LINKS, length=[1, 1, 1, 2, 1])
EIGHT, DAY = 8 * 3600.0, 86_400.0


def traces_of(paths, times, gaps=None):
    return Traces(replace(Trips.from_paths(paths), times=np.concatenate(times), gaps=gaps))


def rides_at(starts, link=3):
    starts, size = np.array(starts), len(starts)
    return Rides(np.full(size, link), np.full(size, 1), starts, starts + 600, np.full(size, 9.0))


def ring_records():
    """On each of two days, six taxis drive a, b and c, one minute each, and then have a ride."""
    starts = EIGHT + np.add.outer([0, DAY], 60.0 * np.arange(6)).ravel()
    times = [start + np.array([0, 60, 120]) for start in starts]
    return traces_of([[1, 2, 3]] * 12, times), rides_at(starts + 180)


def test_a_market_counted_by_hand():
    part, markets = observe_markets(RING, *ring_records())
    assert part.network.link_ids.tolist() == ["a", "b", "c", "d"]
    assert (markets.slots.tolist(), markets.days.tolist()) == ([16], [2])
    assert markets.passes[0] == pytest.approx([0.2, 0.2, 0.2, 0])
    assert markets.turn_counts()[0] == pytest.approx([12, 12, 0, 0])
    assert markets.minutes[0] == pytest.approx([1, 1, 2, 1], rel=0.02)  # c and d by their lengths
    assert markets.taxis[0] == pytest.approx(6 * (4 + 10) / 30, rel=0.01)
    assert markets.mdp(0).destinations.mean_fares == pytest.approx(9)


def test_what_is_left_out_is_reported(caplog):
    traces, rides = ring_records()
    paths = [traces.trips.path(i) for i in range(12)] + [[0, 1], [1]]
    traces = traces_of(paths, [traces.times, [EIGHT, EIGHT + 9], [EIGHT + 7200]])
    rides = rides_at([*rides.pickup_times, 5 * DAY])
    counted = tally(Subnetwork.strongly_connected(RING), traces, rides)
    assert (counted.passes.sum(), len(counted.rides)) == (37, 12)
    assert "1 passes on links that a taxi cannot both reach and leave" in caplog.text
    assert "1 rides in half hours without vacant traces" in caplog.text
    assert "1 half hours of the day with fewer than 10 rides, the first from 10:00" in caplog.text


def test_records_that_cannot_make_a_market_are_refused():
    traces, rides = ring_records()
    with pytest.raises(InputError, match="same days"):
        observe_markets(RING, traces, rides_at(rides.pickup_times + 9 * DAY))
    with pytest.raises(InputError, match="10 rides"):
        observe_markets(RING, traces, rides.select(np.arange(5)))
    with pytest.raises(InputError, match="no cycle"):
        observe_markets(Network.from_links({"a": ("A", "B")}), traces, rides)


def test_gaps_are_closed_by_shortest_paths():
    gaps = np.array([0, 1, 0, 1, 0, 1], dtype=bool)
    traces = traces_of([[1, 4], [4, 2], [1, 0]], [[0, 40], [50, 70], [80, 90]], gaps)
    trips = fill_gaps(RING, traces).trips
    assert [trips.path(i).tolist() for i in range(3)] == [[1, 2, 3, 4], [4, 1, 2], [1, 0]]
    assert trips.times == pytest.approx([0, 10, 20, 40, 50, 60, 70, 80, 90], abs=1e-3)
    assert np.flatnonzero(trips.gaps).tolist() == [8]


def test_the_time_zones_are_the_papers():
    names = [zone_name(zone) for zone in zone_of(np.array([14, 19, 20, 43, 0, 13]))]
    assert names == [
        *["07:00-10:00"] * 2,
        "10:00-13:00",
        "19:00-22:00",
        "22:00-01:00",
        "04:00-07:00",
    ]


def test_the_simulators_market_is_recovered():
    _, world, data = morning()
    markets = observe_markets(data.network, data.traces, data.rides)[1]
    found, truth = markets.mdp(2), world.mdp(2)
    assert 1 / markets.dropout == pytest.approx(PATIENCE, rel=0.4)
    assert found.taxis == pytest.approx(truth.taxis, rel=0.04)
    assert found.minutes == pytest.approx(truth.minutes, rel=0.05)
    assert np.abs(found.arrivals - truth.arrivals).sum() < 0.25 * truth.arrivals.sum()
    rides = (markets.passes[2] @ found.pickup(markets.passes[2])) * 30 * 40
    assert rides == pytest.approx((data.rides.pickup_times % DAY // 1800 == 16).sum(), rel=0.02)


def test_lost_links_have_no_data_and_others_keep_theirs():
    _, world, data = morning()
    whole, lost = tally(world.part, data.traces, data.rides), np.arange(len(world.minutes)) < 9
    damaged = whole.without(lost)
    assert not damaged.turns[:, lost[whole.network.turn_from]].any()
    assert not lost[damaged.rides["link"]].any()
    assert estimate_markets(damaged).passes == pytest.approx(estimate_markets(whole).passes * ~lost)
