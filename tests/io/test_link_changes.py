import pytest

from rlflow.core import InputError, Network
from rlflow.io.link_changes import read_link_changes

ROADS = Network.from_links({"a": ("A", "B"), "b": ("B", "C")}, toll=[1.0, 2.0])


def test_an_empty_cell_keeps_its_value(write):
    changed = read_link_changes(write("Link ID;Toll / a; / b;-0,5"), ROADS)
    assert changed.link_attributes["toll"].tolist() == [1, -0.5]


@pytest.mark.parametrize(
    ("rows", "message"), [("", "no rows"), ("a,1 / b,inf", "row 3: toll is infinite")]
)
def test_bad_changes_are_refused(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_link_changes(write(f"link_id,toll / {rows}"), ROADS)


def test_a_remark_is_noted_but_an_unknown_number_is_refused(write, caplog):
    changed = read_link_changes(write("link_id,toll,remark / a,5,works"), ROADS)
    assert changed.link_attributes["toll"].tolist() == [5, 2]
    assert "not used: remark" in caplog.text
    with pytest.raises(InputError, match="no attribute speed"):
        read_link_changes(write("link_id,toll,speed / a,5,30"), ROADS)
