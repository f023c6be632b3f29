import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rlflow.core import InputError, Network, Trips
from rlflow.io import read_network, read_trips, write_trips

ROADS = Network.from_links(
    {"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "D"), "d": ("D", "A"), "o": ("D", "D")}
)


def paths(trips, network=ROADS):
    return [", ".join(map(network.link_name, trips.path(i))) for i in range(len(trips))]


def test_parallel_links_stay_apart_and_nodes_take_the_shortest(write, caplog):
    network = Network.from_links({"q": ("A", "B"), "p": ("A", "B")}, length=[2, 1])
    assert paths(read_trips(write("trip_id,path / 1,q"), network), network) == ["q"]
    assert paths(read_trips(write("trip_id,node_id / 1,A / 1,B"), network), network) == ["p"]
    assert "took the shortest (1 in all" in caplog.text


def test_a_gap_or_an_unknown_link_is_named_with_its_trip_and_position(write):
    with pytest.raises(InputError, match=r"trip 't', position 2: .*ends at node 'B'.*at node 'C'"):
        read_trips(write("trip_id,path / t,a c"), ROADS)
    with pytest.raises(InputError, match="row 3: trip 't', position 2: link 'x' is unknown"):
        read_trips(write("trip_id,link_id / t,a / t,x / t,c"), ROADS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("node_id / t,A / t,C", "row 3: .*no link leads from node 'A' to node 'C'"),
        ("node_path / t,A X", "position 2: node 'X' is unknown"),
        ("link_id,from_node_id / t,a,B", "does not leave the node"),
        ("path,count / t,a,-1", "row 2: count is -1"),
        ("link_id,count / t,a,1 / t,b,2", "row 3: trip 't' has both 1 and 2"),
        ("link_id,time / t,a,01/02/2024 08:00", "the day or with the month"),
        ("link_id,time / t,a,45425.33 / t,b,45425.34", "count of days"),
        ("link_id,time / t,a,08:00 / t,b,soon", "row 3: time is 'soon'"),
    ],
)
def test_bad_trips_are_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_trips(write(f"trip_id,{content}"), ROADS)


@pytest.mark.parametrize(
    ("on_broken", "expected", "ids", "dropped"),
    [
        ("drop", ["a, b"], "u", 10),
        ("split", ["a", "c", "a, b", "a", "b"], "t#1 t#2 u v#1 v#2", 5),
        ("keep", ["a, c", "a, b", "a, b"], "t u v", 5),
    ],
)
def test_gaps_are_dropped_split_or_kept_only_on_request(
    write, caplog, on_broken, expected, ids, dropped
):
    path = write("trip_id,path,count / t,a c,2 / u,a b,1 / v,x a x b,3 / w,x,5")
    trips = read_trips(path, ROADS, on_broken)
    assert (paths(trips), trips.ids.tolist(), trips.dropped) == (expected, ids.split(), dropped)
    assert "(3 in all, first in row 2" in caplog.text
    gaps = [] if trips.gaps is None else np.flatnonzero(trips.gaps).tolist()
    assert gaps == ([1, 5] if on_broken == "keep" else [])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("path / 1,a b c d a b", "a, b, c, d, a, b"),
        ("path / 1,a a a b", "a, b"),
        ("path / 1,c o o d", "c, o, o, d"),
        ("path / 1,\"['a', 'b']\"", "a, b"),
        ("node_path / 1,A B C C C C", "a, b"),
        ("node_path / 1,C D D A", "c, o, d"),
        ("link_id,sequence / 1,b,10 / 1,a,9", "a, b"),
    ],
)
def test_loops_stay_and_repeats_merge(write, content, expected):
    assert paths(read_trips(write(f"trip_id,{content}"), ROADS)) == [expected]


def test_a_trip_that_stands_still_is_counted_as_dropped(write):
    trips = read_trips(write("trip_id,node_path / 1,A A / 2,A B / 3,C"), ROADS)
    assert (trips.ids.tolist(), trips.dropped) == (["2"], 2)


def test_links_are_never_silently_read_as_nodes(write):
    network = Network.from_links({"1": ("2", "3"), "2": ("1", "2"), "3": ("3", "4")})
    with pytest.raises(InputError, match=r"link '1' ends at node '3'.*valid as nodes"):
        read_trips(write("trip_id,path / t,1 2 3"), network)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("70", "10"),
        ("8:01:10", "8:00:10"),
        ("2024-05-13T08:01:00+02:00", "2024-05-13 06:00:00Z"),
        ("01.02.2024 00:00", "31.01.2024 23:59"),
        ("5/13/2024 1:00 PM", "5/13/2024 12:59 PM"),
        ("13 May 2024 08:01", "13 May 2024 08:00"),
    ],
)
def test_rows_are_grouped_by_trip_and_sorted_by_time(write, first, second):
    path = write(f"trip_id,link_id,time / u,b,{first} / v,c, / u,a,{second}")
    trips = read_trips(path, ROADS)
    assert paths(trips) == ["a, b", "c"]
    np.testing.assert_array_equal(np.diff(trips.times), [60, np.nan])


def test_a_trip_may_pass_midnight(write):
    trips = read_trips(write("trip_id,link_id,time / u,a,23:59 / u,b,00:01"), ROADS)
    assert trips.times.tolist() == [86340, 86460]


def test_directions_follow_from_the_neighbours(write, street, caplog):
    trips = read_trips(write("trip_id,path / 1,w v / 2,w w r / 3,v w w v / 4,w"), street)
    assert paths(trips, street) == [
        "w from C, v from B",
        "w from B, r",
        "v from A, w from B, w from C, v from B",
        "w from B",
    ]
    assert "taken as drawn" in caplog.text
    assert "(1 in all, first in row 5" in caplog.text


def test_directions_give_the_fewest_breaks(write, street):
    walks = [walk for walk in itertools.product("vwr", repeat=4) if "rr" not in "".join(walk)]
    rows = [f"{i},{' '.join(walk)}" for i, walk in enumerate(walks)]
    trips = read_trips(write(" / ".join(["trip_id,path", *rows])), street, "keep")
    for walk, breaks in zip(walks, np.bincount(trips.trip_of_visit, trips.gaps), strict=True):
        ways = np.array(
            list(itertools.product(*(np.flatnonzero(street.link_ids == i) for i in walk)))
        )
        before, after = ways[:, :-1], ways[:, 1:]
        assert breaks == ((street.find_turns(before, after) < 0) & (before != after)).sum(1).min()


def test_ids_with_spaces_need_bars(write):
    network = Network.from_links({"1 2": ("1", "2"), "2 3": ("2", "3")})
    trips = read_trips(write("trip_id,path / t,1 2 | 2 3 / u,2 3"), network)
    assert paths(trips, network) == ["1 2, 2 3", "2 3"]
    with pytest.raises(InputError, match=r"put \| between"):
        read_trips(write("trip_id,path / t,1 2 2 3"), network)


@pytest.mark.parametrize("form", ["wide", "long"])
def test_random_walks_round_trip(gmns, tmp_path, form):
    network = gmns(
        link="link_id,from_node_id,to_node_id,directed / =v,A,B,0 / w 1,B,C c,0 / -1,C c,A,1"
    )

    @given(st.lists(st.lists(st.integers(0, 4), min_size=1), min_size=1))
    def check(walks):
        for walk in walks:
            for i in range(1, len(walk)):
                onward = network.turn_to[network.turn_from == walk[i - 1]]
                walk[i] = onward[walk[i] % len(onward)]
        trips = Trips.from_paths(walks, np.arange(len(walks)) / 3)
        write_trips(tmp_path / "trips.csv", network, trips, form)
        again = read_trips(tmp_path / "trips.csv", network)
        for name in ("links", "ptr", "weights", "ids"):
            np.testing.assert_array_equal(getattr(again, name), getattr(trips, name))

    check()


def test_real_trips_load(shared):
    folder = shared("cases/borlange")
    trips = read_trips(folder / "trips.csv", read_network(folder / "network"))
    assert (len(trips), len(trips.links)) == (1832, 37167)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("path / s,a / t,", "path is empty"),
        ("path / s,a / t,[]", "path lacks a link id here"),
        ("link_id / t,a / t,", "link_id is empty"),
        ("node_id / t,A / t,", "node_id is empty"),
    ],
)
def test_an_empty_cell_is_not_called_an_unknown_id(write, content, cause):
    with pytest.raises(InputError, match=f"row 3: trip 't', position .: {cause}"):
        read_trips(write(f"trip_id,{content}"), ROADS)
