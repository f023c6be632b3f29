import numpy as np
import pytest

from rlflow.core import InputError, Network
from rlflow.io import read_flows
from rlflow.io.flows import read_prior_flows


def test_a_link_without_a_row_has_no_flow(write, street):
    flows = read_flows(write("link_id,from_node_id,flow / v,B,3 / r,,0"), street)
    np.testing.assert_array_equal(flows, [np.nan, 3, np.nan, np.nan, 0])


@pytest.mark.parametrize(("rows", "message"), [("v,1", "two-way"), ("r,1 / r,2", "already in")])
def test_unclear_flows_are_refused(write, street, rows, message):
    with pytest.raises(InputError, match=message):
        read_flows(write(f"link_id,flow / {rows}"), street)


def test_parallel_tntp_links_keep_their_order(write):
    network = Network.from_links({"1": ("1", "2"), "2": ("2", "1"), "3": ("1", "2")})
    path = write("From To Volume Cost / 1 2 5 1 / 1 2 7 1 / 2 1 6 1", "a_flow.tntp")
    assert read_flows(path, network).tolist() == [5, 6, 7]


def test_each_numeric_column_of_prior_flows_is_a_source(write):
    network = Network.from_links({"a": ("A", "B"), "b": ("B", "C"), "c": ("C", "D")})
    path = write(
        "Link_ID;Street;Flow;Vendor;observed;speed\nc;High St;1,5;;7;30\na;Low St;0;40;9;50\n"
    )
    prior = read_prior_flows(path, network)
    assert prior.names == ("flow", "vendor")
    np.testing.assert_array_equal(prior.values.T, [[0, np.nan, 1.5], [40, np.nan, np.nan]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [("a,0\n", "no column of flows"), ("a,5\nb,-1\n", "row 3"), ("a,5\nb,x\n", "row 3")],
)
def test_bad_prior_flows_are_refused(write, rows, message):
    network = Network.from_links({"a": ("A", "B"), "b": ("B", "C")})
    with pytest.raises(InputError, match=message):
        read_prior_flows(write(f"link_id,flow\n{rows}"), network)
