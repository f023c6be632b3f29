import numpy as np
import pytest

from rlflow.core import InputError, Network
from rlflow.io import read_counts

ROADS = Network.from_links({"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "D"), "d": ("B", "A")})


def test_zero_is_observed_and_empty_is_not(write):
    counts = read_counts(write("link_id,count,std_error,station / a,0,2,s / b,,, / c,5,,"), ROADS)
    np.testing.assert_array_equal(counts.by_link(), [0, np.nan, 5, np.nan])
    np.testing.assert_array_equal(counts.noise, [2, np.nan])
    assert counts.stations.tolist() == ["s", ""]


@pytest.mark.parametrize("second", ["900", ""])
def test_a_station_over_both_directions_counts_their_sum(write, second):
    counts = read_counts(write(f"link_id,count,group / a,900,g / b,7, / d,{second},g"), ROADS)
    assert (counts.names.tolist(), counts.values.tolist()) == (["g", "b"], [900, 7])
    assert (counts.links @ [600, 7, 1, 300]).tolist() == [900, 7]


def test_two_way_links_need_a_direction(write, street):
    counts = read_counts(write("link_id,count,from_node_id / v,1,B / w,2,both / r,3,"), street)
    assert counts.links.toarray().tolist() == [[0, 1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]]
    with pytest.raises(InputError, match=r"row 2: link 'v' is two-way.*'A' or 'B', or both"):
        read_counts(write("link_id,count / v,900"), street)


def test_a_turn_count_finds_its_directions(write, street):
    counts = read_counts(write("link_id,to_link_id,count / w,v,80 / r,,5"), street)
    assert [street.turn_name(turn) for turn in counts.turns.indices] == ["w from C > v from B"]
    assert counts.links.sum(axis=1).tolist() == [0, 1]


def test_a_negative_count_is_refused_with_its_row(write):
    with pytest.raises(InputError, match="row 3: count is -1"):
        read_counts(write("link_id,count / a,0 / c,-1"), ROADS)


def test_a_turn_count_that_skips_a_link_is_refused(write):
    with pytest.raises(InputError, match=r"row 2: .*do not touch"):
        read_counts(write("link_id,count,to_link_id / a,80,c"), ROADS)


def test_two_stations_on_one_link_are_both_kept(write):
    counts = read_counts(write("link_id,count,station / a,10,s / a,20,t"), ROADS)
    assert counts.values.tolist() == [10, 20]


def test_an_accent_matches_however_it_is_stored(write):
    network = Network.from_links({"S\u00fcd": ("A", "B")})
    assert read_counts(write("link_id,count / Su\u0308d,3"), network).by_link().tolist() == [3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("count / x,1", "row 2: link_id 'x' is not a link"),
        ("count / a,", "no counts"),
        ("count / a,1 / b,1 / a,2", "row 4: link_id 'a' is already in row 2"),
        ("count,group / a,1,g / a,1,g", "row 3: .*in the same group"),
        ("count,group / a,1,g / d,2,g", "row 3: group 'g' has both 1 and 2"),
        ("count,from_node_id / a,1,B", "link 'a' does not leave node 'B'"),
    ],
)
def test_bad_counts_are_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_counts(write(f"link_id,{content}"), ROADS)


@pytest.mark.parametrize(
    ("rows", "noted"),
    [
        ("a,900,s, / b,5,t, / d,900,s,", True),
        ("a,900,s, / d,800,s,", False),
        ("a,900,s, / d,900,t,", False),
        ("a,900,s, / b,900,s,", False),
        ("a,900,s,g / d,900,s,g", False),
        ("a,900,, / d,900,,", False),
        ("a,0,s, / d,0,s,", False),
    ],
)
def test_a_station_that_repeats_its_count_both_ways_is_noted(write, caplog, rows, noted):
    read_counts(write(f"link_id,count,station,group / {rows}"), ROADS)
    assert ("in a column group (2 in all, first in row 2)" in caplog.text) == noted
    assert ("opposite links" in caplog.text) == noted
