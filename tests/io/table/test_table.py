import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rlflow.core import InputError
from rlflow.io import read_table, write_table

CLEAN = "link_id,count\n007,1234.5\nSüd,0\nNA,\n"
REQUIRED = ["link_id", "count"]


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


SAVED = {
    "semicolons": "link_id;count\n007;1234,5\nSüd;0\nNA;\n".encode(),
    "grouped": "link_id;count\n007;1.234,5\nSüd;0\nNA;\n".encode(),
    "spaced": "link_id\tcount\n007\t1\u202f234,5\nSüd\t0\nNA\tn/a\n".encode(),
    "quoted": '"link_id","count"\r\n"007","1,234.5"\r\n"Süd","0"\r\n"NA",""'.encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "header": CLEAN.replace("link_id,count", " Link ID ,COUNT").encode(),
    "camel case": CLEAN.replace("link_id", "LinkId").encode(),
    "title": ('"Counts" of May; east, west\n\n' + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n,\n\n").encode(),
    "extra columns": CLEAN.replace("\n", ",x,\n").encode(),
    "fenced": f"```csv\n{CLEAN}```\n".encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": workbook([["About"]], [["May"], [], REQUIRED, ["007", 1234.5], ["Süd", 0], ["NA"]]),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_result(write, way):
    table = read_table(write(SAVED[way]), REQUIRED)
    assert table.text("link_id").tolist() == ["007", "Süd", "NA"]
    np.testing.assert_array_equal(table.numbers("count"), [1234.5, 0, np.nan])


def test_rows_are_the_lines_of_an_editor(write):
    table = read_table(write('Title /  / link_id,count / "a / b",1 /  / c,x'), REQUIRED)
    assert table.rows.tolist() == [4, 7]
    with pytest.raises(InputError, match=r"table\.csv, row 7: count is 'x'"):
        table.numbers("count")


def test_blocks_join_up(write, monkeypatch):
    monkeypatch.setattr("rlflow.io.table.records.BLOCK_CELLS", 4)
    table = read_table(write("a,b / 1,2 / 3,4 /  / 5,6 / a,b / 7,8"))
    assert table.rows.tolist() == [2, 3, 5, 7]
    assert table.numbers("b").tolist() == [2, 4, 6, 8]


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("id,n / a,1.234", 1.234),
        ("id;n / a;1,234 / b;0,5", 1.234),
        ("id;n / a;1.234 / b;0,5", 1234),
        ('id,n / a,"1,234" / b,"1,000,000"', 1234),
        ("id;n;m / a;1,234;2,5", 1.234),
        ("id\tn\tm / a\t1.234\t2,5", 1234),
        ("id;n / a;(1.234,5)", -1234.5),
        ("id,n / a,4.5-", -4.5),
        ("id,n / a,１２．５", 12.5),
    ],
)
def test_other_values_settle_the_decimal_mark(write, content, value):
    assert read_table(write(content), ["n"]).numbers("n")[0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('link_id,count / a,5 / b,"1,234"', "row 3: count is '1,234', which could mean"),
        ("link_id;count / a;1.234", "row 2: count is '1.234', which could mean"),
        ("link_id;count / a;1.5 / b;2,5", "row 3: count is '2,5'.*decimal mark"),
        ("link_id,count / a,1_000", "not a number"),
        ("link_id,count / a,1,5", "row 2: the row has 3 cells"),
        ("link_id,count,Count / a,1,2", "row 1: the column 'Count' appears twice"),
        ("link_id,volume / a,1", "no column count. The header has 'link_id', 'volume'"),
        ('link_id,count / a,1 / "b,2 / c,3', "row 3: a quotation mark"),
        (b"link_id,count\na,1\nb", "row 3: .*truncated"),
        (SAVED["gzip"][:-9], "truncated"),
        (SAVED["xlsx"][:-99], "truncated"),
        (SAVED["utf-16"][:-1], "truncated"),
        (bytes(range(256)), "binary"),
        (b"link_id,count\na,1\n\0\0", "row 3: .*binary"),
        (b" \n", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_bad_tables_are_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write(content), REQUIRED).numbers("count")


@pytest.mark.parametrize("limit", ["decoding.MAX_BYTES", "records.MAX_CELLS"])
def test_limits_hold_after_unpacking(write, monkeypatch, limit):
    monkeypatch.setattr(f"rlflow.io.table.{limit}", 1000)
    with pytest.raises(InputError, match="limit of 1,000"):
        read_table(write(gzip.compress(b"a,b\n" + b"1,2\n" * 1000)))


def test_short_rows_are_reported(write, caplog):
    assert read_table(write("link_id,count / a / b,2"), REQUIRED).text("count").tolist() == [
        "",
        "2",
    ]
    assert "1 rows end early, first row 2" in caplog.text


def test_only_formulas_get_an_apostrophe(tmp_path):
    frame = pd.DataFrame({"id": ["=1+1", "@a", "-1+1", "-12#3"], "n": [-1.5, np.nan, -1e-30, 2]})
    write_table(tmp_path / "t.csv", frame)
    assert (tmp_path / "t.csv").read_text() == "id,n\n'=1+1,-1.5\n'@a,\n'-1+1,-1e-30\n-12#3,2.0\n"


@given(st.lists(st.tuples(st.text("'=+-@ \t\r\n\",;|1aé"), st.floats(allow_nan=False))))
def test_round_trip_is_exact(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "round.csv"
    write_table(path, pd.DataFrame(rows, columns=["id", "n"]))
    table = read_table(path)
    assert list(zip(table.text("id"), table.numbers("n"), strict=True)) == rows


@pytest.mark.parametrize(
    ("content", "ids"),
    [
        ("id,n / ,veh/h / a,1 / b,2", "a b"),
        ("id,n / -,[m] / a,1 / b,2", "a b"),
        ("id;n / a;1,5 / b;2 / Total:;3,5", "a b"),
        ("id  n / a   1 / b   2", "a b"),
        ("id,n / m,- / a,1", "m a"),
        ("id,n / a,1 / b,2 / Total,4", "a b Total"),
    ],
)
def test_units_and_totals_are_no_records_but_ids_like_them_are(write, content, ids):
    assert read_table(write(content), ["id", "n"]).text("id").tolist() == ids.split()


def test_a_workbook_without_a_header(write):
    table = read_table(write(workbook([["a", 1], ["b", 2]])), ["column_2"])
    assert (table.rows.tolist(), table.numbers("column_2").tolist()) == ([1, 2], [1, 2])
