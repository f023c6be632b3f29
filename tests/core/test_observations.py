from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from rlflow.core import Counts, Demand, InputError, PriorFlows, Strata, Trips, Zones
from rlflow.datasets.files import Files, observed
from rlflow.io import read_network
from rlflow.io.model_store import read_model, write_model

STRATA = Strata([0, 82_800, np.nan], [900, 90_000, np.nan], ["car", "lorry", ""])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "link.csv").write_text("link_id,from_node_id,to_node_id\na,1,2\nb,2,3\nc,3,1\n")
    return tmp_path


def test_periods_and_classes_survive_selecting_and_saving(folder):
    counts = Counts.on_links(read_network(folder), [0, 1, 2], [5, 6, 7])
    trips, demand = Trips.from_paths([[0], [1, 2], [2]]), Demand([0, 1, 2], [1, 2, 0], [1, 2, 3])
    for rows in (counts, trips, demand):
        write_model(folder / "model", replace(rows, strata=STRATA).select(np.array([1, 0])))
        strata = read_model(folder / "model").strata
        assert strata.vehicle_class.tolist() == ["lorry", "car"]
        assert strata.end.tolist() == [90_000, 900]
        with pytest.raises(InputError, match="has 1 rows, and needs 3"):
            replace(rows, strata=STRATA[[0]])
    joined = Trips.join([trips, replace(trips, strata=STRATA)])
    assert joined.strata.vehicle_class.tolist() == ["", "", "", "car", "lorry", ""]


@pytest.mark.parametrize(
    ("kind", "arguments", "cause"),
    [
        (Strata, ([900], [900], [""]), "no period of a day"),
        (Strata, ([900], [np.nan], [""]), "no period of a day"),
        (Zones, (["a", "a"], [0], pd.DataFrame()), "two zones have the id 'a'"),
        (Zones, (["a"], [-1, 1], pd.DataFrame()), r"zone_of_node\[1\] is 1"),
        (Zones, (["a"], [0], pd.DataFrame({"jobs": [1, 2]})), "2 rows for 1 zones"),
        (PriorFlows, (("x",), [[np.nan], [-1]]), r"x\[1\] is -1"),
        (PriorFlows, (("x", "y"), [[1]]), "must have shape"),
    ],
)
def test_bad_values_are_refused(kind, arguments, cause):
    with pytest.raises(InputError, match=cause):
        kind(*arguments)


def test_a_kind_of_observation_is_one_field(folder):
    @dataclass(kw_only=True)
    class More(Files):
        speeds: str | None = observed(lambda path, network: (path.name, network.num_links))
        test_speeds: str | None = observed(lambda path: path.name)

    data = More(network=str(folder), speeds="s.csv", test_speeds="t.csv").load()
    assert data.observations() == {"network": data.network, "speeds": ("s.csv", 3)}
    assert data.contents()["test_speeds"] == "t.csv"
