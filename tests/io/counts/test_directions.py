import pytest

from rlflow.core import InputError, Network


def divided(gap, **attributes):
    places = {"A": (0, 0), "B": (1000, 0), "C": (1000, gap), "D": (0, gap)}
    links = {"east": ("A", "B"), "west": ("C", "D")}
    return Network.from_links(links, coordinates=places, **attributes)


def test_a_two_way_station_counts_both_carriageways(totals, caplog):
    text = "station,x,y,direction,count / s,500,2,both,600"
    assert totals(text, divided(40)) == {"s both ways": 600}
    assert "link west, 38 m away" in caplog.text
    assert totals(text, divided(40, name=["High Street", "Low Street"])) == {"east": 600}
    assert totals(text, divided(300)) == {"east": 600}
    assert "found only a one-way link" in caplog.text


def test_each_direction_finds_its_carriageway_from_one_point(totals):
    text = "x,y,direction,count / 500,2,E,1 / 500,2,W,20 / 500,2,C,21"
    assert totals(text, divided(40)) == {"east": 1, "west": 20}


def test_degrees_are_not_taken_for_metres(totals):
    network = Network.from_links(
        {"a": ("A", "B")}, coordinates={"A": (11.5, 47), "B": (11.502, 47)}
    )
    assert totals("x,y,direction,count / 11.501,47,E,120 / 11.9,47.3,E,9000", network) == {"a": 120}


@pytest.mark.parametrize(
    "ways", [("EB", "WB"), ("Ost", "West"), ("O", "W"), ("85", "265"), ("AB", "BA")]
)
def test_directions_beside_a_link_are_kept_apart(totals, ways):
    text = "link_id,date,direction,count / a,2023-04-18,{},300 / a,2023-04-19,{},700"
    assert totals(text.format(*ways)) == {"a": 300, "back": 700}


def test_a_direction_against_a_one_way_link_is_left_out(totals, caplog):
    assert totals("link_id,direction,count / b,N,1 / b,S,20") == {"b": 1}
    assert "against a one-way link" in caplog.text


def test_a_direction_under_another_name(totals, caplog):
    text = "link_id,date,{},count / a,2023-04-18,{},300 / a,2023-04-19,{},700"
    assert totals(text.format("Fahrt", "EB", "WB")) == {"a": 300, "back": 700}
    assert totals(text.format("carriageway", "A", "B")) == {"a": 1000}
    assert "count_columns.direction=carriageway" in caplog.text


def test_both_directions_beside_a_link(totals):
    assert totals("link_id,direction,count / a,both,5 / b,N,1") == {"a both ways": 5, "b": 1}


def test_directions_that_the_network_cannot_tell_need_a_setting(totals, street):
    text = "link_id,direction,count / v,NB,300 / v,SB,700"
    with pytest.raises(InputError, match=r"row 2: .*directions\.nb=forward"):
        totals(text, street)
    ways = {"NB": "forward", "SB": "backward"}
    assert totals(text, street, directions=ways) == {"v from A": 300, "v from B": 700}
    assert totals(text.replace("v,", "r,"), street, where={"direction": "SB"}) == {"r": 700}


def test_small_numbers_are_codes_and_not_degrees(totals):
    text = "lon,lat,direction,count / 9.005,48,1,300 / 9.005,48,2,700"
    with pytest.raises(InputError, match=r"direction is '1'.*directions\.1=N"):
        totals(text)
    assert totals(text, directions={1: "W", 2: "E"}) == {"back": 300, "a": 700}


def test_links_outside_the_network_are_left_out_on_request(totals):
    with pytest.raises(InputError, match="unknown_links=drop"):
        totals("link_id,count / a,1 / far,2")
    assert totals("link_id,count / a,1 / far,2", unknown_links="drop") == {"a": 1}
