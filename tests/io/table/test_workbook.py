import io
import zipfile

import openpyxl
import pytest

from rlflow.core import InputError
from rlflow.io import read_table

FORMULA = b'<c r="B4"><f>2+3</f><v></v></c>'


def workbook(cell=FORMULA):
    """Below a title, the count of link b is this cell."""
    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["May"], ["link_id", "count"], ["a", 1], ["b", 7]):
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'<c r="B4" t="n"><v>7</v></c>', cell))
    return changed.getvalue()


def test_a_formula_without_a_value_is_refused_in_a_required_column(write):
    with pytest.raises(InputError, match="row 4: 'count' is a formula with no saved value"):
        read_table(write(workbook(), "counts.xlsx"), ["link_id", ("volume", "count")])


def test_in_another_column_it_is_noted(write, caplog):
    table = read_table(write(workbook(), "counts.xlsx"), ["link_id"])
    assert table.text("count").tolist() == ["1", ""]
    assert "no saved value and were read as empty, first in row 4, 'count'" in caplog.text


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (b'<c r="B4"><f>2+3</f><v>5</v></c>', "5"),
        (b'<c r="B4" t="str"><f>""</f><v></v></c>', ""),
    ],
)
def test_a_saved_value_is_read(write, caplog, cell, text):
    table = read_table(write(workbook(cell), "counts.xlsx"), ["link_id", "count"])
    assert table.text("count").tolist() == ["1", text]
    assert "formula" not in caplog.text.replace(str(table.path), "")
