import numpy as np
import pytest

from tests.commands import refusal, rlflow, table

HEADER = "link_id,from_node_id,to_node_id,directed,length,free_speed"
TWO_ROADS = f"{HEADER},capacity,b,power,toll / x,1,2,1,10,60,1000,1,1,{{}} / y,1,2,1,20,60,,,,"
TRIPS = "o_zone_id,d_zone_id,volume / west,east,4000"


@pytest.fixture
def city(tmp_path):
    """Writes tables, in which " / " starts a line, and returns the command."""

    def write(link, demand=TRIPS, node="node_id,zone_id / 1,west / 2,east", **others):
        tables = {"link": link, "demand": demand, "node": node, **others}
        for name, text in (tables | {"config": "long_length,speed / km,km/h"}).items():
            (tmp_path / f"{name}.csv").write_text(text.replace(" / ", "\n") + "\n")
        return "assign", f"data.network={tmp_path}", f"data.demand={tmp_path / 'demand.csv'}"

    return write


def flows(out):
    return table(out / "flows.csv").set_index("link_id")["flow"].to_dict()


@pytest.mark.parametrize(
    ("toll", "settings", "on_x"),
    [
        (0, [], 1000),
        (0, ["hours=2"], 2000),
        (0, ["data.period=07:00-10:00"], 3000),
        (1, ["value_of_time=12"], 500),  # five minutes
        (0, ["distance_factor=30"], 1500),
    ],
)
def test_two_roads_cost_the_same(city, tmp_path, toll, settings, on_x):
    metrics = rlflow(out := tmp_path / "out", *city(TWO_ROADS.format(toll)), *settings)
    assert flows(out) == pytest.approx({"x": on_x, "y": 4000 - on_x})
    assert metrics["vehicle_km"] == pytest.approx(80_000 - 10 * on_x)
    gaps = table(out / "gaps.csv")["relative_gap"]
    assert (len(gaps), gaps.iloc[-1]) == (metrics["iterations"], pytest.approx(0, abs=1e-8))


def test_zones_of_many_nodes_and_a_turn_penalty(city, tmp_path):
    links = (
        "p,10,5,1,1,60 / q,11,5,1,2,60 / short,5,20,1,5,60 / long,5,20,1,10,60 / far,1,10,1,1,60"
    )
    turns = "ib_link_id,ob_link_id,penalty / p,short,600 / p,long, / q,short,60 / q,long,"
    nodes = "node_id,zone_id / 1, / 5, / 10,1 / 11,1 / 20,2"
    command = city(f"{HEADER} / {links}", ",1,2 / 1,8,400", nodes, movement=turns)
    metrics = rlflow(out := tmp_path / "out", *command, "export=[square]")
    assert flows(out) == {"p": 200, "q": 200, "short": 200, "long": 200, "far": 0}
    assert (metrics["trips_intrazonal"], metrics["vehicle_hours"]) == (8, 400 * 570 / 3600)
    times = table(out / "travel_times.csv").set_index(["o_zone_id", "d_zone_id"])
    assert times.loc["1", "2"].to_dict() == {"time": 570, "cost": 570, "distance": 9, "volume": 400}
    square = table(out / "travel_times_square.csv").iloc[:, 1:]
    np.testing.assert_array_equal(square, [[0, 570], [np.nan, 0]])


def test_the_dispersion_is_for_a_minute(city, tmp_path):
    command = city(f"{HEADER} / x,1,2,1,10,60 / y,1,2,1,12,60")
    rlflow(out := tmp_path / "out", *command, "equilibrium=stochastic", "dispersion=0.25")
    assert flows(out)["y"] == pytest.approx(4000 / (1 + np.exp(0.5)))


def test_a_class_keeps_off_its_closed_links(city, tmp_path):
    links = f'{HEADER},allowed_uses / x,1,2,1,10,60,car / y,1,2,1,12,60,"car,truck"'
    demand = "origin,destination,vehicle_class,volume / 1,2,car,900 / 1,2,truck,100"
    rlflow(out := tmp_path / "out", *city(links, demand), "data.vehicle_class=truck")
    assert flows(out) == {"x": 0, "y": 100}


def test_too_few_steps_are_no_equilibrium(city, tmp_path):
    metrics = rlflow(tmp_path / "out", *city(TWO_ROADS.format(0)), "max_steps=1")
    assert (metrics["converged"], metrics["relative_gap"]) == (False, pytest.approx(0.6))


def test_bad_input_is_refused(city, tmp_path, capsys):
    command, out = city(TWO_ROADS.format(-1)), tmp_path / "out"
    assert "toll of link x is -1" in refusal(capsys, out, *command)
    assert "give data.demand" in refusal(capsys, out, *command[:2])
    assert "hours is 0" in refusal(capsys, out, *command, "hours=0")


def test_sioux_falls_has_its_published_flows(shared, tmp_path):
    names = {"network": "net", "demand": "trips", "true_flows": "flow"}
    files = {k: shared(f"data/tntp/SiouxFalls/SiouxFalls_{x}.tntp") for k, x in names.items()}
    metrics = rlflow(tmp_path / "out", "assign", *(f"data.{k}={x}" for k, x in files.items()))
    assert metrics["wape"] < 1e-3
    times = table(tmp_path / "out/travel_times.csv")
    assert times["time"] @ times["volume"] == pytest.approx(metrics["vehicle_time"], rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "fusion", "zm"])
def test_a_fit_with_a_matrix_writes_the_corrected_one(city, tmp_path, method):
    links = f"{HEADER},capacity / x,1,2,1,10,60,9000 / y,2,3,1,30,60,9000"
    demand = "o_zone_id,d_zone_id,volume / A,B,200 / B,C,200"
    tables = {"counts": "link_id,count / x,300 / y,100", "trips": "trip_id,path / 1,x / 2,y"}
    _, *files = city(links, demand, "node_id,zone_id / 1,A / 2,B / 3,C", **tables)
    files += [f"data.{name}={tmp_path / name}.csv" for name in tables]
    metrics = rlflow(out := tmp_path / "out", "fit", f"method={method}", *files, "folds=0")
    cells = table(out / "zone_demand.csv")
    assert cells["o_zone_id"].tolist() == ["A", "B"]
    assert cells["volume"].tolist() == pytest.approx(list(flows(out).values()), rel=0.02)
    assert metrics["trip_length"] < metrics["prior_trip_length"] == pytest.approx(20)
