import pandas as pd
import pytest

from rlflow.core import Demand, Network, Trips, Zones
from rlflow.models.matrix_estimation import matrix_estimates

NETWORK = Network.from_links({x: tuple(x) for x in ("AB", "BC", "CD")}, length=[1, 2, 4])
ROUTES = Trips.from_paths([[0, 1], [1], [0, 1, 2]], [30, 10, 5])
PAIRS = [0, 1, 0, 1, 3, 2], [2, 2, 3, 3, 0, 2], [10, 10, 10, 10, 7, 3]


def test_the_matrix_by_zone_with_its_totals_and_trip_lengths():
    """B to D has been emptied. D to A has no route, and C to C uses no link."""
    zones = Zones(["west", "east"], [0, 0, 1, -1], pd.DataFrame())
    found = matrix_estimates(NETWORK, Demand(*PAIRS, zones=zones), ROUTES)
    assert found.tables["zone_demand"].to_numpy().tolist() == [
        ["west", "east", 40, 20],
        ["west", "node D", 5, 20],
        ["east", "east", 3, 3],
        ["node D", "west", 7, 7],
    ]
    west = found.tables["zone_totals"].set_index("zone_id").loc["west"].to_dict()
    assert west == {"origins": 45, "prior_origins": 40, "destinations": 7, "prior_destinations": 7}
    assert found.metrics["trip_length"] == pytest.approx((30 * 3 + 10 * 2 + 5 * 7) / 45)
    assert found.metrics["prior_trip_length"] == pytest.approx((3 + 2 + 7 + 6) / 4)
    bands = found.tables["trip_lengths"].query("prior > 0")
    assert bands[["from_length", "volume"]].to_numpy().tolist() == [
        [2, 10],
        [3, 30],
        [6, 0],
        [7, 5],
    ]


def test_without_zones_no_node_is_called_one():
    tables = matrix_estimates(NETWORK, Demand(*PAIRS), ROUTES).tables
    assert "zone_demand" not in tables
    assert tables["zone_totals"]["node_id"].tolist() == list("ABCD")
    assert list(tables["demand"]) == ["o_node_id", "d_node_id", "volume", "prior"]
