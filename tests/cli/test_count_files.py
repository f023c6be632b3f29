"""Settings for a file of counts on the command line, and what check and fit say of it."""

import re
import shlex

import pytest

from tests.commands import refusal, rlflow


@pytest.fixture
def files(tmp_path):
    def write(counts):
        (tmp_path / "link.csv").write_text("link_id,from_node_id,to_node_id\n1e3,A,B\nb,B,C\n")
        (tmp_path / "trips.csv").write_text("trip_id,path,count\nt,1e3 b,500\n")
        (tmp_path / "counts.csv").write_text(counts)
        return [f"data.network={tmp_path}", f"data.counts={tmp_path / 'counts.csv'}"]

    return write


def test_check_shows_one_sites_rows_and_their_sum(files, tmp_path, capsys):
    given = files("hour,Kfz (alle),class\n6,5,car\n7,400,car\n7,30,bus\n7,430,Sum\n")
    given += ["data.count_options.given.link_id=1e3", "data.count_columns.count=Kfz (alle)"]
    assert (
        rlflow(tmp_path / "out", "check", *given, "data.period=07:00-08:00")["count_total"] == 430
    )
    shown = capsys.readouterr().out
    assert re.search(r"count +kfz_alle", shown)
    assert re.search(r"3 +07:00 +08:00 +car +400 +0 +0", shown)
    assert re.search(r"\n sum +430", shown)


@pytest.mark.parametrize(
    ("counts", "total"),
    [
        ("Kante;Wann;Menge\nb;07:00;15\nb;08:00;27\n", 42),
        ("link_id,count\nb,1.660\n", 1660),
        ("link_id,hour,count\nb,7,-1\nb,8,5\n", 5),
        ("link_id,count,kind\nb,5,all day\nb,1,peak\n", 5),
        ("link_id,direction,count\nb,1,5\nb,2,7\n", None),
    ],
)
def test_a_refusal_prints_settings_that_read_the_file(files, tmp_path, capsys, counts, total):
    message = refusal(capsys, tmp_path / "out", "check", *files(counts)).splitlines()[-1]
    printed = re.findall(r"'data\.count_[^']*'|data\.count_\S*[\w\]]", message)
    settings = [shlex.split(one)[0] for one in printed]
    settings = settings if "Most likely" in message else settings[:1]
    if total is None:
        settings.append("data.count_options.directions.2=backward")
    assert rlflow(tmp_path / "out", "check", *files(counts), *settings)["count_total"] == (
        total or 5
    )


def test_fit_gives_every_warning_of_check(files, tmp_path, capsys):
    given = [*files("link_id,count\n1e3,10\nb,90\n"), f"data.trips={tmp_path / 'trips.csv'}"]
    warnings = []
    for command in (["check"], ["fit", "method=scaled", "folds=0"]):
        rlflow(tmp_path / command[0], *command, *given)
        warnings.append({*re.findall("warning: .*", capsys.readouterr().err)})
    assert warnings[0] <= warnings[1]
    assert any("more probes than vehicles" in line for line in warnings[0])
