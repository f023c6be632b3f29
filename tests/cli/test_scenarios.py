"""``whatif``, ``compare`` and ``volumes`` on a model of flows."""

import numpy as np
import pytest

from rlflow import Counts, Demand, Fusion, read_network, save_model
from rlflow.core import Status
from rlflow.models.link_flows import LinkFlows
from tests.commands import refusal, rlflow, table

LINKS = """link_id,from_node_id,to_node_id,length,free_speed,lanes,capacity
in,A,B,2,60,2,2000
007,B,C,3,60,2,600
side,B,D,1.7,60,1,900
on,D,C,1.7,60,1,900
out,C,E,2,60,2,2000
spur,C,F,1,60,1,900
"""
FLOWS = np.array([1000.0, 700, 300, 300, 800, 200])


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    (folder / "link.csv").write_text(LINKS)
    (folder / "config.csv").write_text("long_length,speed,capacity_per\nkm,km/h,lane\n")
    (folder / "node.csv").write_text("node_id,zone_id\nA,west\nB,\nC,\nD,\nE,east\nF,south\n")
    return read_network(folder)


@pytest.fixture(scope="module")
def model(network, tmp_path_factory):
    """Flows alone: no routes, no demand."""
    folder = tmp_path_factory.mktemp("fit")
    save_model(LinkFlows(network, FLOWS, Status(True)), folder)
    return f"model={folder}"


@pytest.fixture
def ask(model, tmp_path):
    """Returns the metrics, and the flows after by link."""

    def whatif(*arguments, **files):
        out = tmp_path / f"out{len(list(tmp_path.glob('out*')))}"
        for name, text in files.items():
            (tmp_path / f"{name}, é.csv").write_text(text.replace(" / ", "\n"))
        given = (f"{name}={tmp_path}/{name}, é.csv" for name in files)
        metrics = rlflow(out, "whatif", model, *arguments, *given)
        return metrics, table(out / "flows.csv").set_index("link_id")["flow"]

    return whatif


def test_an_empty_scenario_changes_nothing_and_growth_multiplies(ask):
    metrics, flows = ask()
    assert flows.tolist() == FLOWS.tolist()
    assert metrics["vehicle_km_before"] == metrics["vehicle_km_after"] == 6920
    metrics, flows = ask("growth=1.2", "congestion=false")
    assert flows.tolist() == pytest.approx(1.2 * FLOWS)
    assert metrics["vehicle_hours_after"] == pytest.approx(1.2 * 6920 / 60)


def test_a_closure_moves_the_whole_flow_or_reports_it(ask, tmp_path, capsys):
    metrics, flows = ask("close=[007]")
    assert flows.tolist() == pytest.approx([1000, 0, 1000, 1000, 800, 200], abs=5)
    assert (metrics["trips_unserved"], metrics["demand"]) == (0, "gravity")
    assert metrics["vehicle_km_after"] == pytest.approx(6920 + 700 * 0.4, abs=10)
    assert "held-out counts" in capsys.readouterr().out
    interval = table(tmp_path / "out0/uncertainty.csv").iloc[2]
    assert interval["lower"] < 700 < interval["upper"]
    metrics, flows = ask("close=[spur]")
    assert (metrics["trips_unserved"], flows["in"]) == pytest.approx((200, 800), abs=15)
    assert set(table(tmp_path / "out1/unserved.csv")["destination"]) == {"F"}


@pytest.mark.parametrize("change", ["free_speed / 007,45", "toll / 007,0.2", "lanes / 007,1"])
def test_a_slower_dearer_or_narrower_road_loses_traffic_to_the_other(ask, change):
    flows = ask(changes=f"link_id,{change}")[1]
    assert 0 < flows["007"] < 680
    assert flows["007"] + flows["side"] == pytest.approx(1000)


def test_growth_by_zone(ask):
    flows = ask(growth="zone_id,growth / south,2")[1]
    assert flows[["in", "out", "spur"]].tolist() == pytest.approx([1200, 800, 400], abs=15)


def test_all_changes_together_and_compared_with_none(ask, tmp_path):
    ask()
    rows = "link_id,from_node_id,to_node_id,directed,length / x,B,N,false,0.5 / y,N,C,true,0.5"
    flows = ask("close=[007]", "growth=1.1", add=rows, changes="link_id,lanes / y,3")[1]
    assert flows["y"] > 900
    assert (flows["007"], flows["y"] + flows["on"]) == pytest.approx((0, 1100), abs=10)
    metrics = rlflow(tmp_path / "both", "compare", f"runs=[{tmp_path}/out0, {tmp_path}/out1]")
    ours, theirs = (table(tmp_path / name / "differences.csv") for name in ("both", "out1"))
    assert ours.equals(theirs)
    assert (metrics["links_only_after"], metrics["links_only_before"]) == (3, 0)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("growth=-1", "growth is -1"),
        ("growth=20%", "neither a factor"),
        ("scale=2", "Give growth"),
        ("behaviour.effort=1000", "effort is 1000"),
    ],
)
def test_bad_scenarios_are_refused(model, argument, message, tmp_path, capsys):
    assert message in refusal(capsys, tmp_path / "out", "whatif", model, argument)


def test_compare_needs_two_runs_with_flows(tmp_path, capsys):
    out = tmp_path / "out"
    assert "runs=[RUN,RUN]" in refusal(capsys, out, "compare", f"runs=[{tmp_path}]")
    assert "no flows.csv" in refusal(capsys, out, "compare", f"runs=[{tmp_path},{tmp_path}]")


def test_select_link_sums_explicit_routes_exactly(network, tmp_path):
    counts = Counts.on_links(network, np.arange(6), FLOWS)
    fitted = Fusion().fit(network, counts, demand=Demand([0, 0], [4, 5], [700.0, 300]))
    save_model(fitted, tmp_path / "fit")
    out, routes = tmp_path / "out", fitted.routes
    assert rlflow(out, "volumes", f"model={tmp_path}/fit", "link=side", "n=1")["exact"]
    through = [trip for trip in range(len(routes)) if 2 in routes.path(trip)]
    expected = routes.select(np.array(through)).link_loads(network)
    assert table(out / "link_flows.csv")["flow"].tolist() == pytest.approx(expected)
    for name in ("link_demand", "link_demand_by_zone"):
        assert table(out / f"{name}.csv")["volume"].sum() == pytest.approx(fitted.flows().links[2])
